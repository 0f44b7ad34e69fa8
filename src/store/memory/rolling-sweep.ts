const ENTRIES_PER_SWEEP = 20_000;

/**
 * Returns a function that visits the next part of `map` on each call, so that no single request pays for a full sweep.
 */
export function rollingSweep<K, V>(map: Map<K, V>): (visit: (key: K, value: V) => void) => void {
  let entries = map.entries();
  return (visit) => {
    for (let visited = 0; visited < ENTRIES_PER_SWEEP; visited++) {
      const { done, value } = entries.next();
      if (done) {
        entries = map.entries();
        return;
      }
      visit(...value);
    }
  };
}

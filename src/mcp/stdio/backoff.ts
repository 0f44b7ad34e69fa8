import { LRUCache } from 'lru-cache';

const FREE_RESTARTS = 2;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 30_000;
/** Crashes further apart than this are treated as unrelated. */
const CRASH_WINDOW_MS = 2 * LONGEST_PAUSE_MS;

/**
 * Delays restarts of a program that keeps crashing. Crashes are counted per caller, so one caller cannot block another.
 */
export class Backoff {
  readonly #crashes = new LRUCache<string, { count: number; until: number }>({ max: 4096, ttl: CRASH_WINDOW_MS });

  recordCrash(owner: string): void {
    const count = (this.#crashes.get(owner)?.count ?? 0) + 1;
    const pause = count > FREE_RESTARTS ? FIRST_PAUSE_MS * 2 ** (count - FREE_RESTARTS - 1) : 0;
    this.#crashes.set(owner, { count, until: performance.now() + Math.min(pause, LONGEST_PAUSE_MS) });
  }

  remainingMs(owner: string): number {
    return Math.max(0, (this.#crashes.get(owner)?.until ?? 0) - performance.now());
  }
}

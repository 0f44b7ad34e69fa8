import { availableParallelism } from 'node:os';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

/** Both halves. V8 would take 32 MiB on Node 20 and more on later ones, and answer no sooner for it. */
const YOUNG_BYTES = 16 * 1024 * 1024;
const LOOK_EVERY_MS = 200;

/** Left alone, V8 lets its heap grow to four times what is in use before it collects, which a sidecar cannot afford. */
export function favourSmallHeap(): void {
  setFlagsFromString('--heap-growing-percent=40');
  // While the heap is small V8 takes requests for long-lived, and from then on puts them where collecting is dear.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // Optimising undici's HTTP parser takes 13 MB that never come back, to save half a percent.
  setFlagsFromString('--no-wasm-tier-up');
  setFlagsFromString('--no-wasm-dynamic-tiering');
  // With one core, the collector's helper threads only take turns with it.
  if (availableParallelism() === 1) setFlagsFromString('--no-parallel-scavenge');
  if (!/semi[-_]space/.test([...process.execArgv, process.env.NODE_OPTIONS].join())) capYoungGeneration();
}

/** Its greatest size can be set only on Node's command line, but its growth can be stopped at any time. */
function capYoungGeneration(): void {
  let factor = 0;
  const growBy = (wanted: number): void => {
    if (wanted !== factor) setFlagsFromString(`--semi-space-growth-factor=${wanted}`);
    factor = wanted;
  };
  // Loading code would take it to its limit before the first look.
  growBy(1);
  setInterval(() => {
    const young = getHeapSpaceStatistics().find(({ space_name: name }) => name === 'new_space');
    // While one half is not in use it goes uncounted, so the size is taken from what a half holds.
    const bytes = young ? 2 * (young.space_used_size + young.space_available_size) : 0;
    growBy(bytes > 0.75 * YOUNG_BYTES ? 1 : 2);
  }, LOOK_EVERY_MS).unref();
}

import { availableParallelism } from 'node:os';
import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

/** The size of each half of the young generation. V8 would use 16 MiB on Node 20, and more on later versions. */
const SEMI_SPACE_BYTES = 6 * 1024 * 1024;
/**
 * Each young-generation collection visits every page of the old generation, so a large heap needs fewer collections.
 */
const OLD_TO_YOUNG_RATIO = 16;
const MAX_GROWTH = 3;

/** Left alone, V8 lets its heap grow to four times what is in use before it collects, which a sidecar cannot afford. */
export function favourSmallHeap(): void {
  setFlagsFromString('--heap-growing-percent=40');
  setFlagsFromString('--incremental-marking-soft-trigger=30');
  // While the heap is small, V8 mistakes request objects for long-lived ones, and then allocates them where collection
  // is costly.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // Optimising undici's HTTP parser takes 13 MB that never come back, to save half a percent.
  setFlagsFromString('--no-wasm-tier-up');
  setFlagsFromString('--no-wasm-dynamic-tiering');
  // With one core, the collector's helper threads only take turns with it.
  if (availableParallelism() === 1) {
    setFlagsFromString('--no-parallel-scavenge');
    setFlagsFromString('--no-concurrent-array-buffer-sweeping');
  }
  if (!/semi[-_]space/.test([...process.execArgv, process.env.NODE_OPTIONS].join())) capYoungGeneration();
}

/**
 * The young generation's maximum size can be set only on Node's command line, but its growth can be stopped at any
 * time.
 */
function capYoungGeneration(): void {
  let factor = 0;
  const growBy = (wanted: number): void => {
    if (wanted !== factor) setFlagsFromString(`--semi-space-growth-factor=${wanted}`);
    factor = wanted;
  };
  // Stop growth now, or loading the code would reach V8's limit before the observer first runs.
  growBy(1);
  new PerformanceObserver(() => {
    const spaces = getHeapSpaceStatistics();
    const [young, old] = ['new_space', 'old_space'].map((name) => spaces.find((space) => space.space_name === name));
    const wanted = Math.max(SEMI_SPACE_BYTES, (old?.space_size ?? 0) / OLD_TO_YOUNG_RATIO);
    const capacity = (young?.space_used_size ?? 0) + (young?.space_available_size ?? 0);
    growBy(Math.max(1, Math.min(MAX_GROWTH, Math.floor(wanted / capacity))));
  }).observe({ type: 'gc' });
}

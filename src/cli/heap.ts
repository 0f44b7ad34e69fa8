import { availableParallelism } from 'node:os';
import { setFlagsFromString } from 'node:v8';

/** Left alone, V8 lets its heap grow to four times what is in use before it collects, which a sidecar cannot afford. */
export function favourSmallHeap(): void {
  setFlagsFromString('--heap-growing-percent=40');
  // With one core, the collector's helper threads only take turns with it.
  if (availableParallelism() === 1) setFlagsFromString('--no-parallel-scavenge');
}

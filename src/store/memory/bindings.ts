import { rollingSweep } from './rolling-sweep.js';

const MAX_WEIGHT = 32 * 1024 * 1024;
const ENTRY_OVERHEAD = 128;

interface Binding {
  readonly value: string;
  readonly expiresAt: number;
  readonly weight: number;
}

/** Small values that expire. */
export class Bindings {
  readonly #byKey = new Map<string, Binding>();
  readonly #sweepSome = rollingSweep(this.#byKey);
  #weight = 0;

  put(key: string, value: string, expiresAt: number): void {
    const weight = key.length + value.length + ENTRY_OVERHEAD;
    const total = this.#weight + weight - (this.#byKey.get(key)?.weight ?? 0);
    if (total > MAX_WEIGHT) throw new Error('the store has no room for more bindings');
    this.#weight = total;
    this.#byKey.set(key, { value, expiresAt, weight });
  }

  get(key: string, now: number): string | undefined {
    const binding = this.#byKey.get(key);
    return binding && binding.expiresAt > now ? binding.value : undefined;
  }

  remove(key: string): void {
    this.#weight -= this.#byKey.get(key)?.weight ?? 0;
    this.#byKey.delete(key);
  }

  sweep(now: number): void {
    this.#sweepSome((key, { expiresAt }) => {
      if (expiresAt <= now) this.remove(key);
    });
  }
}

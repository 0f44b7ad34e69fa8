import { Refusal } from '../model/refusal.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { Clock } from '../util/time.js';

export interface CacheTimes {
  readonly ttl: number;
  readonly cooldown: number;
  readonly grace: number;
}

export interface LoadResult<T> {
  readonly value: T;
  /** From `Cache-Control`. It can shorten the ttl, down to the cooldown. */
  readonly maxAgeMs: number | undefined;
}

const FIRST_RETRY_MS = 1000;

/**
 * Caches one remote document. Loads run one at a time and are rate-limited, and a stale copy is served for a grace
 * period during an outage.
 */
export class CachedDocument<T> {
  readonly #load: () => Promise<LoadResult<T> | Refusal>;
  readonly #times: CacheTimes;
  readonly #clock: Clock;
  #cached: { readonly value: T; readonly at: number; readonly ttl: number } | undefined;
  #failure: Refusal | undefined;
  #attemptedAt = Number.NEGATIVE_INFINITY;
  #reloadDelayMs = 0;
  #pending: Promise<void> | undefined;

  constructor(load: () => Promise<LoadResult<T> | Refusal>, times: CacheTimes, clock: Clock) {
    this.#load = load;
    this.#times = { ...times, cooldown: Math.min(times.cooldown, times.ttl) };
    this.#clock = clock;
  }

  get(): MaybePromise<T | Refusal> {
    return this.#cachedValue(0) ?? this.#renew();
  }

  async #renew(): Promise<T | Refusal> {
    const refreshed = this.#refresh();
    // During a known outage, requests that the cache can serve do not wait for each new attempt.
    if (!this.#failure || this.#cachedValue(this.#times.grace) === undefined) await refreshed;
    return this.#cachedValue(this.#times.grace) ?? this.#latest();
  }

  /** Reloads a document that may have changed, unless it was loaded very recently. */
  async recheck(): Promise<T | Refusal> {
    await this.#refresh();
    return this.#latest();
  }

  /** Whether dropping this entry would neither lose a usable document nor cut a cooldown short. */
  get isEvictable(): boolean {
    return (
      !this.#pending &&
      this.#cachedValue(this.#times.grace) === undefined &&
      this.#msSince(this.#attemptedAt) >= this.#times.cooldown
    );
  }

  #latest(): T | Refusal {
    return this.#failure ?? (this.#cached?.value as T);
  }

  #cachedValue(graceMs: number): T | undefined {
    const cached = this.#cached;
    return cached && this.#msSince(cached.at) < cached.ttl + graceMs ? cached.value : undefined;
  }

  /** Uses the absolute difference, so that setting the clock back ages the document instead of keeping it fresh. */
  #msSince(time: number): number {
    return Math.abs(this.#clock() - time);
  }

  #refresh(): Promise<void> | undefined {
    if (this.#pending || this.#msSince(this.#attemptedAt) < this.#reloadDelayMs) return this.#pending;
    this.#pending = this.#load().then((result) => {
      const { ttl, cooldown } = this.#times;
      this.#pending = undefined;
      this.#attemptedAt = this.#clock();
      if (result instanceof Refusal) {
        this.#reloadDelayMs = Math.min(cooldown, this.#failure ? this.#reloadDelayMs * 2 : FIRST_RETRY_MS);
        this.#failure = result;
      } else {
        this.#reloadDelayMs = cooldown;
        this.#failure = undefined;
        const lifetime = Math.max(cooldown, Math.min(ttl, result.maxAgeMs ?? ttl));
        this.#cached = { value: result.value, at: this.#attemptedAt, ttl: lifetime };
      }
    });
    return this.#pending;
  }
}

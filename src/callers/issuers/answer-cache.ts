import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { Refusal } from '../../model/refusal.js';
import type { Clock } from '../../util/time.js';

const MAX_PENDING_CALLS = 64;
const MAX_CACHED = 10_000;

interface Answer<T> {
  readonly result: T;
  readonly requestedAt: number;
}

/** Caches one issuer's recent answers about tokens. Only a hash of each token is stored. */
export class AnswerCache<T> {
  readonly #accepted = new LRUCache<string, Answer<T>>({
    max: MAX_CACHED,
    maxSize: 16 * 1024 * 1024,
    sizeCalculation: ({ result }) => JSON.stringify(result).length,
  });
  /** Rejections have their own cache, so that made-up tokens cannot evict real ones. */
  readonly #rejected = new LRUCache<string, Answer<Refusal>>({ max: MAX_CACHED });
  readonly #pending = new Map<string, Promise<T | Refusal>>();
  readonly #lifetimeMs: number;
  readonly #clock: Clock;
  readonly #unavailable: (cause: string) => Refusal;
  #flushes = 0;

  constructor(lifetimeMs: number, clock: Clock, unavailable: (cause: string) => Refusal) {
    this.#lifetimeMs = lifetimeMs;
    this.#clock = clock;
    this.#unavailable = unavailable;
  }

  /** Returns a cached answer, or else calls `fetchAnswer`. Concurrent callers share one call. A 503 is not cached. */
  async getOrFetch(token: string, fetchAnswer: () => Promise<T | Refusal>): Promise<T | Refusal> {
    const tokenHash = hash('sha256', token, 'base64url');
    const cached = this.#accepted.get(tokenHash) ?? this.#rejected.get(tokenHash);
    if (cached && Math.abs(this.#clock() - cached.requestedAt) < this.#lifetimeMs) return cached.result;
    const callKey = `${this.#flushes} ${tokenHash}`;
    const pending = this.#pending.get(callKey);
    if (pending) return pending;
    if (this.#pending.size >= MAX_PENDING_CALLS) return this.#unavailable(`${MAX_PENDING_CALLS} calls are under way`);
    const call = this.#call(tokenHash, fetchAnswer).finally(() => this.#pending.delete(callKey));
    this.#pending.set(callKey, call);
    return call;
  }

  /** Drops every accepting answer, including those of calls that are still in flight. */
  flush(): void {
    this.#flushes++;
    this.#accepted.clear();
  }

  async #call(tokenHash: string, fetchAnswer: () => Promise<T | Refusal>): Promise<T | Refusal> {
    const requestedAt = this.#clock();
    const flushes = this.#flushes;
    const result = await fetchAnswer();
    if (!(result instanceof Refusal)) {
      if (flushes === this.#flushes) this.#accepted.set(tokenHash, { result, requestedAt });
    } else if (result.status === 401) {
      this.#accepted.delete(tokenHash);
      this.#rejected.set(tokenHash, { result, requestedAt });
    }
    return result;
  }
}

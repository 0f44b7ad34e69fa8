import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { Refusal } from '../../model/refusal.js';
import type { Clock } from '../../util/time.js';

const MAX_CALLS = 64;
const MAX_CACHED = 10_000;

interface Answer<T> {
  readonly said: T;
  readonly askedAt: number;
}

/** What one issuer has lately said of its tokens, which are remembered by their hash alone. */
export class AnswerCache<T> {
  readonly #good = new LRUCache<string, Answer<T>>({
    max: MAX_CACHED,
    maxSize: 16 * 1024 * 1024,
    sizeCalculation: ({ said }) => JSON.stringify(said).length,
  });
  /** Apart, so that no number of made-up tokens pushes a real one out. */
  readonly #bad = new LRUCache<string, Answer<Refusal>>({ max: MAX_CACHED });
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

  /** A recent answer, or else that of `ask`, which all who want it meanwhile share. A 503 is not remembered. */
  async about(token: string, ask: () => Promise<T | Refusal>): Promise<T | Refusal> {
    const name = hash('sha256', token, 'base64url');
    const known = this.#good.get(name) ?? this.#bad.get(name);
    if (known && Math.abs(this.#clock() - known.askedAt) < this.#lifetimeMs) return known.said;
    const callName = `${this.#flushes} ${name}`;
    const pending = this.#pending.get(callName);
    if (pending) return pending;
    if (this.#pending.size >= MAX_CALLS) return this.#unavailable(`${MAX_CALLS} calls are under way`);
    const call = this.#call(name, ask).finally(() => this.#pending.delete(callName));
    this.#pending.set(callName, call);
    return call;
  }

  /** Forgets every good answer, those that are still on their way too. */
  flush(): void {
    this.#flushes++;
    this.#good.clear();
  }

  async #call(name: string, ask: () => Promise<T | Refusal>): Promise<T | Refusal> {
    const askedAt = this.#clock();
    const flushes = this.#flushes;
    const said = await ask();
    if (!(said instanceof Refusal)) {
      if (flushes === this.#flushes) this.#good.set(name, { said, askedAt });
    } else if (said.status === 401) {
      this.#good.delete(name);
      this.#bad.set(name, { said, askedAt });
    }
    return said;
  }
}

import type { Clock } from '../model/request.js';
import type { ClaimResult, ShortLivedStore, SingleUse } from './short-lived.js';

const MAX_FORGOTTEN_SECONDS = 86_400;

/** Claims in this process's memory. It is no cache: when full it refuses, since evicting would allow a replay. */
export class MemoryStore implements ShortLivedStore {
  readonly #claimed = new Set<string>();
  readonly #bySecond = new Map<number, string[]>();
  readonly #capacity: number;
  readonly #clock: Clock;
  #sweptSecond = 0;
  /** The expiries whose claims have been forgotten. Should the clock be set back, they stay refused. */
  readonly #forgotten = new Set<number>();
  #forgottenUpTo = 0;

  constructor(capacity: number, clock: Clock) {
    this.#capacity = capacity;
    this.#clock = clock;
  }

  async claimOnce({ key, expiresAt }: SingleUse): Promise<ClaimResult> {
    const now = this.#clock();
    this.#sweep(Math.floor(now / 1000));
    const second = Math.ceil(expiresAt / 1000);
    if (expiresAt <= now || second <= this.#forgottenUpTo || this.#forgotten.has(second)) return 'expired';
    if (this.#claimed.has(key)) return 'used';
    if (this.#claimed.size >= this.#capacity) return 'full';
    this.#claimed.add(key);
    const due = this.#bySecond.get(second);
    if (due) due.push(key);
    else this.#bySecond.set(second, [key]);
    return 'claimed';
  }

  #sweep(nowSecond: number): void {
    if (nowSecond === this.#sweptSecond) return;
    this.#sweptSecond = nowSecond;
    for (const [second, keys] of this.#bySecond) {
      if (second > nowSecond) continue;
      for (const key of keys) this.#claimed.delete(key);
      this.#bySecond.delete(second);
      this.#forgotten.add(second);
    }
    for (const second of this.#forgotten) {
      if (this.#forgotten.size <= MAX_FORGOTTEN_SECONDS) break;
      this.#forgotten.delete(second);
      this.#forgottenUpTo = Math.max(this.#forgottenUpTo, second);
    }
  }

  async close(): Promise<void> {}
}

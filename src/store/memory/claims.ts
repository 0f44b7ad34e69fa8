import { MAX_RECLAIMS } from '../rules.js';
import type { ClaimResult } from '../short-lived.js';

const MAX_FORGOTTEN_SECONDS = 86_400;

/** `holder` is empty where there is none. */
export type ClaimRecord = readonly [expiresAt: number, key: string, holder: string];

/** What has been used. It is no cache: when full it refuses, since evicting would allow a replay. */
export class Claims {
  readonly #claimed = new Set<string>();
  /** Apart from the keys, so that a claim without a holder costs nothing for it. */
  readonly #held = new Map<string, { readonly holder: string; reclaims: number }>();
  readonly #bySecond = new Map<number, string[]>();
  readonly #capacity: number;
  /** The expiries whose claims have been forgotten. Should the clock be set back, they stay refused. */
  readonly #forgotten = new Set<number>();
  #forgottenUpTo = 0;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** What a claim would get. Changes nothing. */
  judge([expiresAt, key, holder]: ClaimRecord, now: number): ClaimResult {
    const second = Math.ceil(expiresAt / 1000);
    if (expiresAt <= now || second <= this.#forgottenUpTo || this.#forgotten.has(second)) return 'expired';
    if (!this.#claimed.has(key)) return this.#claimed.size < this.#capacity ? 'claimed' : 'full';
    const held = this.#held.get(key);
    return held?.holder === holder && held.reclaims < MAX_RECLAIMS ? 'claimed' : 'used';
  }

  /** Whether the key was new. */
  apply([expiresAt, key, holder]: ClaimRecord): boolean {
    if (this.#claimed.has(key)) {
      const held = this.#held.get(key);
      if (held) held.reclaims += 1;
      return false;
    }
    this.#claimed.add(key);
    if (holder) this.#held.set(key, { holder, reclaims: 0 });
    const second = Math.ceil(expiresAt / 1000);
    const due = this.#bySecond.get(second);
    if (due) due.push(key);
    else this.#bySecond.set(second, [key]);
    return true;
  }

  undo([expiresAt, key]: ClaimRecord): void {
    this.#claimed.delete(key);
    this.#held.delete(key);
    const due = this.#bySecond.get(Math.ceil(expiresAt / 1000));
    due?.splice(due.lastIndexOf(key), 1);
  }

  /** Takes in a record from before a restart. */
  restore(record: ClaimRecord, now: number): void {
    const second = Math.ceil(record[0] / 1000);
    if (second * 1000 > now) this.apply(record);
    else this.#forgotten.add(second);
  }

  sweep(now: number): void {
    for (const [second, keys] of this.#bySecond) {
      if (second * 1000 > now) continue;
      for (const key of keys) {
        this.#claimed.delete(key);
        this.#held.delete(key);
      }
      this.#bySecond.delete(second);
      this.#forgotten.add(second);
    }
    for (const second of this.#forgotten) {
      if (this.#forgotten.size <= MAX_FORGOTTEN_SECONDS) break;
      this.#forgotten.delete(second);
      this.#forgottenUpTo = Math.max(this.#forgottenUpTo, second);
    }
  }
}

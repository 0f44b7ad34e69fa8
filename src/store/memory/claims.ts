import type { ClaimResult } from '../short-lived.js';
import { MAX_RECLAIMS } from '../short-lived-rules.js';
import { Fingerprints } from './fingerprints.js';

const MAX_FORGOTTEN_SECONDS = 86_400;

/** `holder` is empty where there is none. */
export type ClaimRecord = readonly [expiresAt: number, key: string, holder: string];

/** A claim is kept to the end of the second in which it expires. */
function secondOf(expiresAt: number): number {
  // `Fingerprints` stores 32 bits, and reserves 0 and 1.
  return Math.min(Math.max(Math.ceil(expiresAt / 1000), 2), 2 ** 32 - 1);
}

/**
 * The single-use keys that have been claimed. This is not a cache: when full it refuses, since evicting would allow a
 * replay.
 */
export class Claims {
  /** Has one entry for each claimed key, and another for each time that the key's holder has claimed it. */
  readonly #claimed = new Fingerprints();
  /** How many claims expire in each second that is still remembered. */
  readonly #bySecond = new Map<number, number>();
  readonly #isKept = (second: number): boolean => this.#bySecond.has(second);
  readonly #capacity: number;
  #size = 0;
  /** The expiry seconds whose claims have been dropped. They stay refused even if the clock is set back. */
  readonly #forgotten = new Set<number>();
  #forgottenUpTo = 0;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** Returns the result that a claim would get, without making it. */
  check([expiresAt, key, holder]: ClaimRecord, now: number): ClaimResult {
    const second = secondOf(expiresAt);
    if (expiresAt <= now || second <= this.#forgottenUpTo || this.#forgotten.has(second)) return 'expired';
    if (!this.#has(key)) return this.#size < this.#capacity ? 'claimed' : 'full';
    const times = this.#timesHeld(key, holder);
    return times > 0 && times <= MAX_RECLAIMS ? 'claimed' : 'used';
  }

  /** Records a claim, and returns whether the key was new. */
  apply([expiresAt, key, holder]: ClaimRecord): boolean {
    const isNew = !this.#has(key);
    const second = isNew ? secondOf(expiresAt) : (this.#claimed.expiryOf(key) as number);
    if (isNew) {
      this.#count(second, 1);
      this.#claimed.add(key, second, this.#isKept);
    }
    if (holder) {
      const timesHeld = isNew ? 0 : this.#timesHeld(key, holder);
      this.#claimed.add(holderKey(key, holder, timesHeld), second, this.#isKept);
    }
    return isNew;
  }

  undo([expiresAt, key, holder]: ClaimRecord): void {
    if (!this.#has(key)) return;
    this.#count(secondOf(expiresAt), -1);
    this.#claimed.remove(key);
    this.#claimed.remove(holderKey(key, holder, 0));
  }

  /** Loads a journal record from before a restart. */
  restore(record: ClaimRecord, now: number): void {
    const second = secondOf(record[0]);
    if (second * 1000 > now) this.apply(record);
    else this.#forgotten.add(second);
  }

  sweep(now: number): void {
    for (const [second, count] of this.#bySecond) {
      if (second * 1000 > now) continue;
      this.#size -= count;
      this.#bySecond.delete(second);
      this.#forgotten.add(second);
    }
    for (const second of this.#forgotten) {
      if (this.#forgotten.size <= MAX_FORGOTTEN_SECONDS) break;
      this.#forgotten.delete(second);
      this.#forgottenUpTo = Math.max(this.#forgottenUpTo, second);
    }
  }

  #has(name: string): boolean {
    const second = this.#claimed.expiryOf(name);
    return second !== undefined && this.#isKept(second);
  }

  #timesHeld(key: string, holder: string): number {
    let times = 0;
    while (holder && this.#has(holderKey(key, holder, times))) times++;
    return times;
  }

  #count(second: number, more: number): void {
    this.#bySecond.set(second, (this.#bySecond.get(second) ?? 0) + more);
    this.#size += more;
  }
}

function holderKey(key: string, holder: string, time: number): string {
  return `\0${time} ${holder} ${key}`;
}

import { hash, randomBytes } from 'node:crypto';

/** Three words of a hash, and the second at which the entry expires. A zero there marks a slot that was never used. */
const WORDS = 4;
const GONE = 1;
const MIN_SLOTS = 1024;

/**
 * A set of keys that expire, in 16 bytes each and outside the collected heap. Two keys share a fingerprint with a chance
 * of 2^-96, which would refuse the second and never admit one twice.
 */
export class Fingerprints {
  /** So that no caller can aim at one part of the table. */
  readonly #salt = randomBytes(8).toString('hex');
  #table = new Uint32Array(MIN_SLOTS * WORDS);
  #used = 0;
  /** A claim asks about one key several times. */
  #lastKey: string | undefined;
  readonly #lastPrint = Buffer.alloc(12);

  /** The second for which the key was last added, if it is still there. */
  expiryOf(key: string): number | undefined {
    const second = this.#table[this.#find(key) + 3] as number;
    return second > GONE ? second : undefined;
  }

  /** `second` is from 2 to 2^32 - 1. `isKept` says which seconds have to survive, should the table be rebuilt. */
  add(key: string, second: number, isKept: (second: number) => boolean): void {
    if (this.#used > 0.8 * (this.#table.length / WORDS)) this.#rebuild(isKept);
    const at = this.#find(key);
    if (this.#table[at + 3] === 0) this.#used++;
    for (let word = 0; word < 3; word++) this.#table[at + word] = this.#lastPrint.readUInt32LE(4 * word);
    this.#table[at + 3] = second;
  }

  remove(key: string): void {
    const at = this.#find(key);
    if (this.#table[at + 3] !== 0) this.#table[at + 3] = GONE;
  }

  #find(key: string): number {
    const digest = this.#lastPrint;
    // By way of a string, since a new buffer costs more than the hash.
    if (key !== this.#lastKey) digest.write(hash('sha256', this.#salt + key, 'binary'), 'binary');
    this.#lastKey = key;
    return slotIn(this.#table, digest.readUInt32LE(0), digest.readUInt32LE(4), digest.readUInt32LE(8));
  }

  #rebuild(isKept: (second: number) => boolean): void {
    const old = this.#table;
    const survives = (at: number): boolean => (old[at + 3] as number) > GONE && isKept(old[at + 3] as number);
    this.#used = 0;
    for (let at = 0; at < old.length; at += WORDS) if (survives(at)) this.#used++;
    this.#table = new Uint32Array(Math.max(MIN_SLOTS, 2 * this.#used) * WORDS);
    for (let at = 0; at < old.length; at += WORDS) {
      if (!survives(at)) continue;
      const to = slotIn(this.#table, old[at] as number, old[at + 1] as number, old[at + 2] as number);
      for (let word = 0; word < WORDS; word++) this.#table[to + word] = old[at + word] as number;
    }
  }
}

/** Where this fingerprint is, or else the unused slot where it would go. */
function slotIn(table: Uint32Array, first: number, second: number, third: number): number {
  let at = (first % (table.length / WORDS)) * WORDS;
  while (table[at + 3] !== 0 && (table[at] !== first || table[at + 1] !== second || table[at + 2] !== third)) {
    at = (at + WORDS) % table.length;
  }
  return at;
}

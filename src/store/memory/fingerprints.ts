import { hash, randomBytes } from 'node:crypto';

/**
 * A slot is two words of a hash, then the second at which it expires. An expiry of 0 marks a slot that was never used.
 */
const WORDS = 3;
const EXPIRY_OFFSET = 2;
const TOMBSTONE = 1;
const MIN_SLOTS = 16;
const PAGE_BYTES = 4096;
const MAX_LOAD_FACTOR = 0.85;
const FILL_WHEN_REBUILT = 0.7;

type IsKept = (second: number) => boolean;

/**
 * A set of keys that expire, in about 17 bytes each and outside the collected heap. Two keys share a fingerprint with a
 * chance of 2^-72, which would refuse the second and never admit one twice.
 */
export class Fingerprints {
  /** The salt keeps a caller from choosing keys that all land in one part of the table. */
  readonly #salt = randomBytes(8).toString('hex');
  /**
   * One shard for each value of the hash's first byte. Rebuilding a single table would stall requests and double its
   * memory.
   */
  readonly #shards = Array.from({ length: 256 }, () => new Shard());
  /** The last key's hash is cached, since a claim looks up the same key several times. */
  #lastKey: string | undefined;
  #lastHash = '';

  /** Returns the expiry second with which the key was last added, if the key is still present. */
  expiryOf(key: string): number | undefined {
    const second = this.#shardOf(key).get(this.#word(1), this.#word(5));
    return second > TOMBSTONE ? second : undefined;
  }

  /** `second` is from 2 to 2^32 - 1. `isKept` says which seconds have to survive, should a table be rebuilt. */
  add(key: string, second: number, isKept: IsKept): void {
    const shard = this.#shardOf(key);
    shard.rebuildIfFull(isKept);
    shard.set(this.#word(1), this.#word(5), second);
  }

  remove(key: string): void {
    if (this.expiryOf(key) !== undefined) this.#shardOf(key).set(this.#word(1), this.#word(5), TOMBSTONE);
  }

  #shardOf(key: string): Shard {
    // The hash is kept as a string, since allocating a buffer costs more than hashing.
    if (key !== this.#lastKey) this.#lastHash = hash('sha256', this.#salt + key, 'binary');
    this.#lastKey = key;
    return this.#shards[this.#lastHash.charCodeAt(0)] as Shard;
  }

  #word(from: number): number {
    let word = 0;
    for (let at = from; at < from + 4; at++) word = (word << 8) | this.#lastHash.charCodeAt(at);
    return word >>> 0;
  }
}

/** A table with linear probing. */
class Shard {
  #table = new Uint32Array(MIN_SLOTS * WORDS);
  #used = 0;

  get(high: number, low: number): number {
    return this.#table[this.#slotOf(high, low) + EXPIRY_OFFSET] as number;
  }

  set(high: number, low: number, second: number): void {
    const table = this.#table;
    const at = this.#slotOf(high, low);
    if (table[at + EXPIRY_OFFSET] === 0) this.#used++;
    table[at] = high;
    table[at + 1] = low;
    table[at + EXPIRY_OFFSET] = second;
  }

  rebuildIfFull(isKept: IsKept): void {
    const old = this.#table;
    if (this.#used < MAX_LOAD_FACTOR * (old.length / WORDS)) return;
    const kept: number[] = [];
    for (let at = 0; at < old.length; at += WORDS) {
      const second = old[at + EXPIRY_OFFSET] as number;
      if (second > TOMBSTONE && isKept(second)) kept.push(old[at] as number, old[at + 1] as number, second);
    }
    this.#table = emptyTable(Math.ceil(kept.length / WORDS / FILL_WHEN_REBUILT), old);
    this.#used = 0;
    for (let at = 0; at < kept.length; at += WORDS) {
      this.set(kept[at] as number, kept[at + 1] as number, kept[at + EXPIRY_OFFSET] as number);
    }
  }

  /** Where this fingerprint is, or else the unused slot where it would go. */
  #slotOf(high: number, low: number): number {
    const table = this.#table;
    let at = (high % (table.length / WORDS)) * WORDS;
    while (table[at + EXPIRY_OFFSET] !== 0 && (table[at] !== high || table[at + 1] !== low)) {
      at = at + WORDS === table.length ? 0 : at + WORDS;
    }
    return at;
  }
}

/** A large table is resized in place. Dropping it would leave a hole in memory that no later table fits. */
function emptyTable(slots: number, old: Uint32Array<ArrayBuffer>): Uint32Array<ArrayBuffer> {
  const length = WORDS * Math.max(MIN_SLOTS, slots);
  const bytes = length * Uint32Array.BYTES_PER_ELEMENT;
  if (bytes < PAGE_BYTES) return new Uint32Array(length);
  const fits = bytes <= old.buffer.maxByteLength && old.buffer.resizable;
  const buffer = fits ? old.buffer : new ArrayBuffer(0, { maxByteLength: 64 * bytes });
  buffer.resize(bytes);
  return new Uint32Array(buffer, 0, length).fill(0);
}

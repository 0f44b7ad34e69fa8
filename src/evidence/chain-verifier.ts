import { isDeepStrictEqual } from 'node:util';
import { type JsonObject, parseJsonObject } from '../util/json.js';
import { MARK_EVERY, NO_PREVIOUS } from './chain.js';
import { leafHash, MerkleTree } from './merkle.js';
import { type Checkpoint, hasValidSignature } from './statements.js';

/** The first point at which evidence fails verification. */
export class VerificationError extends Error {
  readonly location: JsonObject;

  constructor(problem: string, place: JsonObject = {}) {
    super(problem);
    this.location = place;
  }

  toJSON(): JsonObject {
    return { ...this.location, problem: this.message };
  }
}

export function parseRecord(text: string): JsonObject {
  return parseJsonObject(text) ?? {};
}

/**
 * An export lists its own keys, so a valid signature does not prove that a base is well formed. A Merkle tree has one
 * peak for each set bit of its size.
 */
function isTreeState({ size, peaks }: Checkpoint): boolean {
  if (!Number.isSafeInteger(size) || size < 0 || !Array.isArray(peaks)) return false;
  const setBits = size.toString(2).replaceAll('0', '').length;
  return peaks.length === setBits && peaks.every((peak) => typeof peak === 'string');
}

/** Verifies chains one after another, in constant memory. Each method throws a VerificationError. */
export class ChainVerifier {
  events = 0;
  chains = 0;
  pruned = 0;
  readonly #keys: ReadonlySet<unknown>;
  readonly #anchors: Map<string, Checkpoint>;
  #chain: string | undefined;
  #tree = new MerkleTree();
  #head = NO_PREVIOUS;
  #latest: Checkpoint | undefined;

  /**
   * `keys` holds the JWK `x` of each key that may have signed. `anchors` are checkpoints that were stored elsewhere.
   */
  constructor(keys: Iterable<unknown>, anchors: readonly Checkpoint[] = []) {
    this.#keys = new Set(keys);
    this.#anchors = new Map(anchors.map((anchor) => [anchor.chain, anchor]));
  }

  /** Verifies the next base, event or checkpoint. */
  take(text: string): void {
    const record = parseRecord(text);
    if (typeof record.chain !== 'string') throw this.#failure('this is not a record');
    if (record.chain !== this.#chain) this.#begin(record.chain);
    if (record.type === 'gap') throw this.#failure('events are marked as pruned, and no base says so');
    if (record.type === 'base') this.#takeBase(record as unknown as Checkpoint);
    else if (record.type === 'checkpoint') this.#takeCheckpoint(record as unknown as Checkpoint);
    else this.#takeEvent(record, text);
    const anchor = this.#anchors.size > 0 && this.#anchors.get(record.chain);
    if (!anchor || anchor.size > this.#tree.size) return;
    if (anchor.size < this.#tree.size) throw this.#failure('it is pruned past the anchor, so a later one is needed');
    if (anchor.root !== this.#tree.root) throw this.#failure('it differs from the anchor', -1);
    this.#anchors.delete(record.chain);
  }

  finish(): void {
    this.#end();
    for (const { chain, size } of this.#anchors.values()) {
      throw new VerificationError('the anchor has events that are missing here', { chain, seq: size - 1 });
    }
  }

  #begin(chain: string): void {
    this.#end();
    if (this.#chain !== undefined && chain < this.#chain) throw this.#failure('the chains are out of order');
    this.#chain = chain;
    this.#tree = new MerkleTree();
    this.#head = NO_PREVIOUS;
    this.#latest = undefined;
    this.chains++;
  }

  #end(): void {
    if (this.#chain === undefined) return;
    if (this.#latest?.size !== this.#tree.size) throw this.#failure('the chain does not end at a checkpoint');
    this.#requireSigned(this.#latest);
  }

  #takeBase(base: Checkpoint): void {
    if (this.#tree.size > 0) throw this.#failure('a base stands in the middle of the chain');
    this.#requireSigned(base);
    if (!isTreeState(base)) throw this.#failure('this base is not the state of a tree');
    this.#tree = new MerkleTree(base.size, base.peaks);
    this.#head = base.head;
    this.pruned += base.size;
    this.#latest = base;
  }

  #takeEvent({ seq, prev }: JsonObject, text: string): void {
    if (seq !== this.#tree.size) throw this.#failure('this event is missing or out of place');
    if (prev !== this.#head) throw this.#failure('this event or the link to it was changed', -1);
    this.#head = leafHash(text);
    this.#tree.add(this.#head);
    this.events++;
  }

  /** A signature covers everything before it, so only some signatures are checked: enough to locate a break. */
  #takeCheckpoint(checkpoint: Checkpoint): void {
    const { size, head, root, peaks } = checkpoint;
    const tree = this.#tree;
    const agrees = size === tree.size && size > 0 && head === this.#head && root === tree.root;
    if (!agrees || (peaks && !isDeepStrictEqual(peaks, tree.peaks))) {
      throw this.#failure('the events up to here differ from their checkpoint', -1);
    }
    if (size % MARK_EVERY === 0) this.#requireSigned(checkpoint);
    this.#latest = checkpoint;
  }

  #requireSigned(checkpoint: Checkpoint): void {
    if (checkpoint.version !== 1) throw this.#failure('a newer release wrote this checkpoint', -1);
    if (!this.#keys.has(checkpoint.key)) throw this.#failure('an unknown key signed this checkpoint', -1);
    if (!hasValidSignature(checkpoint)) throw this.#failure("this checkpoint's signature does not hold", -1);
  }

  #failure(problem: string, offset = 0): VerificationError {
    return new VerificationError(problem, { chain: this.#chain, seq: Math.max(0, this.#tree.size + offset) });
  }
}

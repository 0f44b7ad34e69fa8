import { hash, randomBytes } from 'node:crypto';
import type { SigningKey } from '../keys/signing-key.js';
import type { EventRows } from '../store/evidence/event-rows.js';
import { INDEXED, indexable, MAX_INDEXED_LENGTH } from '../store/evidence/tables.js';
import { type Clock, isoTime } from '../util/time.js';
import { canonicalText } from './canonical.js';
import { MerkleTree } from './merkle.js';
import { type Checkpoint, signStatement } from './statements.js';

export const NO_PREVIOUS: string = '0'.repeat(64);
/**
 * A mark is a checkpoint that includes the Merkle tree's peaks, and one is written every this many events. A proof is
 * built from marks, plus at most the events between two of them.
 */
export const MARK_EVERY = 1024;
/** Marks are also written by time: pruning can stop only at a mark, so a quiet chain needs some too. */
const MARK_AFTER_MS = 60_000;

/** The chain fills in `at`, `chain`, `prev` and `seq`. */
export interface EvidenceEvent {
  readonly type: string;
  [member: string]: unknown;
}

/** The hash chain to which this process appends its events. */
export class Chain {
  readonly id: string;
  readonly #tree = new MerkleTree();
  readonly #clock: Clock;
  readonly #signer: () => SigningKey;
  #head = NO_PREVIOUS;
  #markedAt = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock, signer: () => SigningKey) {
    // The id starts with the time, so that chains sort by age.
    this.id = clock().toString(36).split('.')[0] + randomBytes(6).toString('hex');
    this.#clock = clock;
    this.#signer = signer;
  }

  get size(): number {
    return this.#tree.size;
  }

  /** Links the event to the chain, and adds it to the rows of a commit. */
  add(event: EvidenceEvent, rows: EventRows): void {
    for (const name of INDEXED) {
      const value = event[name];
      if (typeof value === 'string' && value.length > MAX_INDEXED_LENGTH) event[name] = indexable(value);
    }
    event.at = isoTime(this.#clock());
    event.chain = this.id;
    event.prev = this.#head;
    event.seq = this.#tree.size;
    this.#head = hash('sha256', rows.add(canonicalText(event)));
    this.#tree.add(this.#head);
    if (this.#tree.size % MARK_EVERY === 0 || event.type === 'stopped') rows.seal = this.seal(true);
  }

  /** Returns a signed checkpoint over all the events added so far. */
  seal(isMark = Math.abs(this.#clock() - this.#markedAt) >= MARK_AFTER_MS): string {
    const now = this.#clock();
    if (isMark) this.#markedAt = now;
    const { size, root, peaks } = this.#tree;
    const checkpoint = {
      at: isoTime(now),
      chain: this.id,
      head: this.#head,
      key: '',
      peaks: isMark ? peaks : undefined,
      root,
      signature: '',
      size,
      type: 'checkpoint',
      version: 1,
    } satisfies Checkpoint;
    return canonicalText(signStatement(checkpoint, this.#signer()));
  }
}

import type { ChainRow, StoredEvidence } from '../store/evidence/queries.js';
import { MARK_EVERY } from './chain.js';
import { consistencySpans, inclusionSpans, leafHash, nodeHash, peakSpans, type Span, splitOf } from './merkle.js';
import type { Checkpoint } from './statements.js';

/** Makes the proofs of RFC 6962 for one chain, from its marks and a few pages of its events. */
export class Prover {
  readonly #stored: StoredEvidence;
  readonly #chain: string;
  readonly #known = new Map<string, string>();

  constructor(stored: StoredEvidence, { chain, base }: ChainRow) {
    this.#stored = stored;
    this.#chain = chain;
    this.#learnPeaks(base);
  }

  inclusion(index: number, size: number): Promise<string[]> {
    return this.#hashes(inclusionSpans(index, [0, size]));
  }

  consistency(earlier: number, size: number): Promise<string[]> {
    return this.#hashes(consistencySpans(earlier, [0, size]));
  }

  async #hashes(spans: readonly Span[]): Promise<string[]> {
    const hashes: string[] = [];
    for (const span of spans) hashes.push(await this.#hash(span));
    return hashes;
  }

  async #hash(span: Span): Promise<string> {
    const [from, to] = span;
    const isLeaf = to - from === 1;
    const endsAtMark = to % MARK_EVERY === 0 && to - from >= MARK_EVERY;
    if (!this.#known.has(String(span)) && (isLeaf || endsAtMark)) {
      const rows = await this.#stored.range(this.#chain, to - 1, isLeaf ? to + MARK_EVERY : to);
      for (const { event, seal, seq } of rows) {
        this.#known.set(String([seq, seq + 1]), leafHash(event));
        this.#learnPeaks(seal);
      }
    }
    const known = this.#known.get(String(span));
    if (known) return known;
    if (isLeaf) throw new Error(`event ${from} of the chain ${this.#chain} is missing`);
    const split = splitOf(span);
    return nodeHash(await this.#hash([from, split]), await this.#hash([split, to]));
  }

  #learnPeaks(seal: string | null | undefined): void {
    if (!seal?.includes('"peaks"')) return;
    const { size, peaks = [] }: Checkpoint = JSON.parse(seal);
    for (const [at, span] of peakSpans(size).entries()) this.#known.set(String(span), peaks[at] as string);
  }
}

import { hash } from 'node:crypto';

// The Merkle tree of RFC 6962, section 2.1. Hashes are in lower-case hex.

const pair = Buffer.alloc(65, 1);

export function leafHash(text: string): string {
  return hash('sha256', `\0${text}`);
}

export function nodeHash(left: string, right: string): string {
  pair.write(left, 1, 32, 'hex');
  pair.write(right, 33, 32, 'hex');
  return hash('sha256', pair);
}

/** An append-only Merkle tree that keeps only its peaks: the roots of its complete subtrees. */
export class MerkleTree {
  #size: number;
  readonly #peaks: string[];

  constructor(size = 0, peaks: readonly string[] = []) {
    this.#size = size;
    this.#peaks = [...peaks];
  }

  get size(): number {
    return this.#size;
  }

  /** The peaks, from the largest subtree to the smallest. */
  get peaks(): readonly string[] {
    return this.#peaks;
  }

  /** The root hash. The tree must not be empty. */
  get root(): string {
    return this.#peaks.reduceRight((right, left) => nodeHash(left, right));
  }

  add(leaf: string): void {
    let carried = leaf;
    for (let bits = this.#size++; bits % 2 === 1; bits = (bits - 1) / 2) {
      carried = nodeHash(this.#peaks.pop() as string, carried);
    }
    this.#peaks.push(carried);
  }
}

/** A range of leaves, including `from` and excluding `to`. */
export type Span = readonly [from: number, to: number];

/** Where a subtree's right child starts. */
export function splitOf([from, to]: Span): number {
  let width = 1;
  while (width * 2 < to - from) width *= 2;
  return from + width;
}

/** The leaves under each of the peaks of a tree. */
export function peakSpans(size: number, from = 0): Span[] {
  if (from === size) return [];
  const to = splitOf([from, size + 1]);
  return [[from, to], ...peakSpans(size, to)];
}

/** The subtrees whose hashes make up a leaf's audit path. */
export function inclusionSpans(index: number, [from, to]: Span): Span[] {
  if (to - from === 1) return [];
  const split = splitOf([from, to]);
  return index < split
    ? [...inclusionSpans(index, [from, split]), [split, to]]
    : [...inclusionSpans(index, [split, to]), [from, split]];
}

/** The subtrees whose hashes prove that the tree begins with its first `earlier` leaves. */
export function consistencySpans(earlier: number, [from, to]: Span): Span[] {
  if (earlier === to) return from === 0 ? [] : [[from, to]];
  const split = splitOf([from, to]);
  return earlier <= split
    ? [...consistencySpans(earlier, [from, split]), [split, to]]
    : [...consistencySpans(earlier, [split, to]), [from, split]];
}

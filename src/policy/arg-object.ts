import { Undecidable } from './truth.js';

export const MAX_DEPTH = 64;
/** Only this many characters of a name are folded, to bound the work. Names that share them count as lookalikes. */
export const FOLDED_LENGTH = 256;

/** Returns every folded name that a lenient server might read `name` as. The first is the fold of `name` itself. */
export type NameVariants = (name: string) => readonly [string, ...string[]];

/**
 * Folds a name for case-insensitive comparison. Lower-casing and then upper-casing makes ſ equal s and the Kelvin sign
 * equal k, as in Go. The name is cut at a NUL, as a C string would be.
 */
export function foldName(name: string): string {
  const beforeNul = name.slice(0, FOLDED_LENGTH).split('\0', 1)[0] ?? '';
  return beforeNul.replaceAll('İ', 'i').toLowerCase().toUpperCase();
}

const ignoringCase: NameVariants = (name) => [foldName(name)];

const LOOKALIKE = new Undecidable('another name differs from it only in letter case or spelling');

/** An object that the caller wrote, whose names the upstream may match more loosely than we do. */
export class ArgObject {
  readonly entries: ReadonlyMap<string, unknown>;
  readonly #variantsOf: NameVariants;
  #variantCounts: Map<string, number> | undefined;

  constructor(entries: ReadonlyMap<string, unknown>, variantsOf: NameVariants = ignoringCase) {
    this.entries = entries;
    this.#variantsOf = variantsOf;
  }

  /** Returns the member, undefined if it is absent, or Undecidable if another member could be mistaken for it. */
  get(name: string): unknown {
    this.#variantCounts ??= this.#countVariants();
    const folded = this.#variantsOf(name)[0];
    const matchCount = this.#variantCounts.get(folded) ?? 0;
    const exactCount = this.entries.has(name) ? 1 : 0;
    return matchCount > exactCount ? LOOKALIKE : this.entries.get(name);
  }

  #countVariants(): Map<string, number> {
    const counts = new Map<string, number>();
    for (const name of this.entries.keys()) {
      for (const variant of this.#variantsOf(name)) counts.set(variant, (counts.get(variant) ?? 0) + 1);
    }
    return counts;
  }
}

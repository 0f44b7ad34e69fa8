import { Undecidable } from './truth.js';

export const MAX_DEPTH = 64;
/** Names that agree this far count as lookalikes, which bounds the work of folding one. */
export const FOLDED_LENGTH = 256;

/** Every name, in a canonical spelling, that a lenient server might take this one for. The first is its own. */
export type NameVariants = (name: string) => readonly [string, ...string[]];

/** Down and then up, so that ſ meets s and the Kelvin sign meets k, as in Go. A C string ends at its NUL. */
export function foldName(name: string): string {
  return (name.slice(0, FOLDED_LENGTH).split('\0', 1)[0] ?? '').replaceAll('İ', 'i').toLowerCase().toUpperCase();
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

  /** The member, undefined if there is none, or Undecidable if any other member could pass for it. */
  get(name: string): unknown {
    this.#variantCounts ??= this.#countVariants();
    const matchCount = this.#variantCounts.get(this.#variantsOf(name)[0]) ?? 0;
    return matchCount > (this.entries.has(name) ? 1 : 0) ? LOOKALIKE : this.entries.get(name);
  }

  #countVariants(): Map<string, number> {
    const counts = new Map<string, number>();
    for (const name of this.entries.keys()) {
      for (const variant of this.#variantsOf(name)) counts.set(variant, (counts.get(variant) ?? 0) + 1);
    }
    return counts;
  }
}

export type KeyPath = readonly PropertyKey[];

export interface SyntaxFault {
  /** In characters from the start of the text. */
  readonly offset: number;
  readonly problem: string;
  readonly remedy: string;
}

/** A parsed text's value, and the position of each of its keys. */
export interface Syntax {
  /** Undefined if there are faults. */
  readonly value: unknown;
  readonly faults: readonly SyntaxFault[];
  /** The offset of the key, or of its nearest parent that exists. */
  offsetOf(path: KeyPath): number;
}

export const REPEATED_KEY = { problem: 'this key is given twice', remedy: 'Keep one of the two' };
export const INEXACT_NUMBER = { problem: 'this number would not be read as it is written', remedy: 'Put it in quotes' };

/** False for a number that loses digits, and for one like 0123 or 0x1F that was probably meant as text. */
export function survivesAsDouble(source: string, value: number): boolean {
  const digitsOf = (text: string): string => /[1-9](?:\d*[1-9])?/.exec(text.replace(/e.*|\D/gi, ''))?.[0] ?? '';
  return Number.isFinite(value) && !/^[-+]?0[\dxo]/.test(source) && digitsOf(source) === digitsOf(String(value));
}

import { compareDecimals, toDecimal } from './decimal.js';
import { type Truth, Undecidable } from './truth.js';

export type Equality = (actual: unknown, expected: unknown) => Truth;

const WRONG_TYPE = new Undecidable('it has the wrong type for this comparison');
const LENIENT_NUMBER = new Undecidable('it is a number only to a lenient parser');

/** Values of different types are neither equal nor unequal, so no change of type makes `!=` true. */
export const sameValue: Equality = (actual, expected) => {
  if (actual instanceof Undecidable) return actual;
  if (expected instanceof Undecidable) return expected;
  if (expected === null) return actual === null;
  if (typeof actual === 'boolean' && typeof expected === 'boolean') return actual === expected;
  const right = toDecimal(expected);
  const left = right && toDecimal(actual);
  if (left && right) return compareDecimals(left, right) === 0;
  if (typeof actual !== 'string' || typeof expected !== 'string') return WRONG_TYPE;
  if (actual === expected) return true;
  return mayBeSameNumber(actual, expected) ? LENIENT_NUMBER : false;
};

/** Equality for identities such as subjects: two strings are equal only if they match character for character. */
export const sameIdentity: Equality = (actual, expected) =>
  typeof actual === 'string' && typeof expected === 'string' ? actual === expected : sameValue(actual, expected);

export const STARTS_LIKE_A_NUMBER: RegExp = /^\s*[-+]?\.?\d/;

/** Whether some server would read the same number from both strings, as with "123" and "0123". */
function mayBeSameNumber(a: string, b: string): boolean {
  if (!STARTS_LIKE_A_NUMBER.test(b) || !STARTS_LIKE_A_NUMBER.test(a)) return false;
  if (Number.isNaN(Number(a)) && Number.isNaN(Number(b))) return false;
  const numbers = lenientParses(a);
  return lenientParses(b).some((number) => numbers.includes(number));
}

function lenientParses(text: string): number[] {
  const octal = /^\s*[-+]?0\d/.test(text) ? Number.parseInt(text, 8) : Number.NaN;
  const numbers = [Number(text.replace(/[_,]/g, '')), Number.parseFloat(text), Number.parseInt(text, 10), octal];
  return numbers.filter((number) => !Number.isNaN(number));
}

import { type Decimal, toDecimal } from './decimal.js';

/**
 * A value that represents all the values that `==`, `<`, `in` and similar operators cannot tell from it. `itself`
 * represents no other value, `numbers` the numbers on the same side of each constant, and `rest` any other text, list
 * or object.
 */
export interface Sample {
  readonly value: unknown;
  readonly standsFor: 'itself' | 'numbers' | 'rest';
}

/** More digits than any double has. */
const MAX_DIGITS = 400;

/** Returns samples that together represent every value, and absence. Undefined if a number is too long to work with. */
export function samplesAround(constants: readonly unknown[]): Sample[] | undefined {
  const decimals = [0, ...constants].flatMap((constant) => toDecimal(constant) ?? []);
  if (decimals.some(({ digits, exponent }) => digits.length + Math.abs(exponent) > MAX_DIGITS)) return undefined;
  const texts = new Set(constants.filter((constant) => typeof constant === 'string' && !toDecimal(constant)));
  let unlisted = '?';
  while (texts.has(unlisted)) unlisted += '?';
  return [
    ...[undefined, null, true, false, ...texts].map((value): Sample => ({ value, standsFor: 'itself' })),
    ...numbersAround(decimals).map((value): Sample => ({ value, standsFor: 'numbers' })),
    { value: unlisted, standsFor: 'rest' },
  ];
}

/**
 * Returns each number, and a neighbour just below and just above it. They are strings, because a decimal string can be
 * compared with both numbers and text.
 */
function numbersAround(decimals: readonly Decimal[]): string[] {
  const places = 1 + decimals.reduce((most, { digits, exponent }) => Math.max(most, digits.length - exponent), 0);
  const units = decimals.flatMap(({ sign, digits, exponent }) => {
    const scaled = BigInt(sign) * BigInt(digits.padEnd(exponent + places, '0'));
    return [scaled - 1n, scaled, scaled + 1n];
  });
  return [...new Set(units)].map((scaled) => {
    const digits = String(scaled < 0n ? -scaled : scaled).padStart(places + 1, '0');
    return `${scaled < 0n ? '-' : ''}${digits.slice(0, -places)}.${digits.slice(-places)}`;
  });
}

import { JsonNumber } from './decimal.js';
import { sameIdentity, sameValue } from './equality.js';
import type { Facts } from './facts.js';
import { OPERATORS, type OperatorName } from './operators.js';
import { allOf, anyOf, type Truth, Undecidable } from './truth.js';
import { type FanOut, resolve, resolveFanOut, type ValuePath } from './value-path.js';

export interface Condition {
  readonly path: ValuePath;
  readonly operator: OperatorName;
  /** The policy's `value`; a compiled pattern for `matches`. */
  readonly value: unknown;
  readonly valueFrom: ValuePath | undefined;
  readonly each: 'all' | 'any' | undefined;
  readonly fanOut?: FanOut;
}

/** Bounds the time of one comparison. The caller controls one side of it, and with `value_from` perhaps both. */
const MAX_COMPARISONS = 2_000_000;
const TOO_LARGE = new Undecidable('the two values are too large to compare');
const NULL_OPERAND = new Undecidable('the value to compare with is null');

export function readsArgs({ path, valueFrom }: Condition): boolean {
  return path.rootName === 'args' || valueFrom?.rootName === 'args';
}

export function testCondition({ path, operator, value, valueFrom, each, fanOut }: Condition, facts: Facts): Truth {
  const { test, whenAbsent = false } = OPERATORS[operator];
  const values = fanOut ? resolveFanOut(path, facts, fanOut) : resolve(path, facts);
  const comparesIdentity = path.root.isIdentity || valueFrom?.root.isIdentity;
  const same = comparesIdentity ? sameIdentity : sameValue;
  let operand = value;
  if (valueFrom) {
    [operand] = resolve(valueFrom, facts);
    if (operand === undefined) return false;
    // Only a policy may ask "is it null?". A null from elsewhere must not make "!=" true.
    if (operand === null || (Array.isArray(operand) && operand.includes(null))) operand = NULL_OPERAND;
  }
  if (comparisonCost(values, 2) * comparisonCost(operand, 1) > MAX_COMPARISONS) operand = TOO_LARGE;
  const quantifier = each === 'any' ? anyOf : allOf;
  return quantifier(values, (actual) => {
    if (actual === undefined) return whenAbsent;
    if (actual instanceof Undecidable) return actual;
    return operand instanceof Undecidable ? operand : test(actual, operand, same);
  });
}

/** Estimates a value's size in short values. `depth` is how many levels of list the operator looks into. */
function comparisonCost(value: unknown, depth: number): number {
  if (Array.isArray(value) && depth > 0) {
    return value.reduce((sum: number, item) => sum + comparisonCost(item, depth - 1), 0);
  }
  const text = value instanceof JsonNumber ? value.text : value;
  return typeof text === 'string' ? 1 + Math.floor(text.length / 64) : 1;
}

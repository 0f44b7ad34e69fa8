import { RE2JS } from 're2js';
import { compareDecimals, toDecimal } from './decimal.js';
import type { Equality } from './equality.js';
import { anyOf, not, type Truth, Undecidable } from './truth.js';

export interface Operator {
  /** What a policy has to give as `value`. */
  readonly takes: 'scalar' | 'number' | 'list' | 'text' | 'pattern' | 'nothing';
  /** The operator's result when the path is absent. The default is false. */
  readonly whenAbsent?: true;
  /** Both values are present. Either may be of any type, since either may come from the caller. */
  test(actual: unknown, operand: unknown, same: Equality): Truth;
}

const NOT_A_NUMBER = new Undecidable('the comparison needs numbers or plain decimal strings');
const NOT_TEXT = new Undecidable('the comparison needs text');
const NOT_A_LIST = new Undecidable('the comparison needs a list');

function ordering(holds: (order: number) => boolean): Operator {
  return {
    takes: 'number',
    test(actual, operand) {
      const left = toDecimal(actual);
      const right = toDecimal(operand);
      return left && right ? holds(compareDecimals(left, right)) : NOT_A_NUMBER;
    },
  };
}

function textual(holds: (actual: string, operand: string) => boolean): Operator {
  return {
    takes: 'text',
    test: (actual, operand) =>
      typeof actual === 'string' && typeof operand === 'string' ? holds(actual, operand) : NOT_TEXT,
  };
}

function negated({ takes, test }: Operator): Operator {
  return { takes, test: (actual, operand, same) => not(test(actual, operand, same)) };
}

const equals: Operator = { takes: 'scalar', test: (actual, operand, same) => same(actual, operand) };

const isIn: Operator = {
  takes: 'list',
  test: (actual, operand, same) => (Array.isArray(operand) ? anyOf(operand, (item) => same(actual, item)) : NOT_A_LIST),
};

const hasSubstring = textual((actual, operand) => actual.includes(operand));

const contains: Operator = {
  takes: 'scalar',
  test: (actual, operand, same) =>
    Array.isArray(actual) ? anyOf(actual, (item) => same(item, operand)) : hasSubstring.test(actual, operand, same),
};

const matches: Operator = {
  takes: 'pattern',
  test: (actual, operand) => (typeof actual === 'string' && operand instanceof RE2JS ? operand.test(actual) : NOT_TEXT),
};

export const OPERATOR_NAMES = [
  '==',
  '!=',
  '<',
  '<=',
  '>',
  '>=',
  'in',
  'not_in',
  'contains',
  'starts_with',
  'ends_with',
  'matches',
  'exists',
  'not_exists',
] as const;

export type OperatorName = (typeof OPERATOR_NAMES)[number];

export const OPERATORS: Readonly<Record<OperatorName, Operator>> = {
  '==': equals,
  '!=': negated(equals),
  '<': ordering((order) => order < 0),
  '<=': ordering((order) => order <= 0),
  '>': ordering((order) => order > 0),
  '>=': ordering((order) => order >= 0),
  in: isIn,
  not_in: negated(isIn),
  contains,
  starts_with: textual((actual, operand) => actual.startsWith(operand)),
  ends_with: textual((actual, operand) => actual.endsWith(operand)),
  matches,
  exists: { takes: 'nothing', test: () => true },
  not_exists: { takes: 'nothing', whenAbsent: true, test: () => false },
};

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Refusal } from '../../src/model/refusal.js';
import { ArgObject } from '../../src/policy/arg-object.js';
import { compareDecimals, JsonNumber, toDecimal } from '../../src/policy/decimal.js';
import { evaluate } from '../../src/policy/evaluate.js';
import { Undecidable } from '../../src/policy/truth.js';
import { actionWith, argsOf, formOf, policyOf } from './support.js';

const check = (...parts) => fc.assert(fc.property(...parts), { seed: 8785, numRuns: 3000 });

const number = fc.integer({ min: -2, max: 2 });
const word = fc.constantFrom('x', 'y', 'xy');
const scalar = fc.oneof(number, number.map(String), word, fc.boolean(), fc.constant(null));
const body = fc.dictionary(
  fc.constantFrom('a', 'b', 'a', 'b', 'A'),
  fc.oneof(scalar, fc.array(scalar, { maxLength: 3 })),
);

const comparison = fc.oneof(
  fc.record({ operator: fc.constantFrom('<', '<=', '>', '>='), value: number }),
  fc.record({ operator: fc.constantFrom('==', '!=', 'contains'), value: scalar }),
  fc.record({ operator: fc.constantFrom('in', 'not_in'), value: fc.array(scalar, { maxLength: 3 }) }),
  fc.record({ operator: fc.constantFrom('starts_with', 'ends_with', 'matches'), value: word }),
  fc.record({ operator: fc.constantFrom('exists', 'not_exists') }),
);
const condition = fc
  .tuple(fc.constantFrom('a', 'b'), fc.constantFrom(undefined, undefined, 'all', 'any'), comparison)
  .map(([name, each, rest]) => ({ path: `args.${name}${each ? '[]' : ''}`, each, ...rest }));
const decision = fc.constantFrom('allow', 'deny', 'require_approval', 'warn');
const rules = fc.array(fc.record({ when: fc.array(condition, { minLength: 1, maxLength: 2 }), decision }), {
  maxLength: 4,
});

// The oracle is Kleene's logic as arithmetic: 0 is false, 1 is true, and a half is undecidable.
const HALF = 0.5;
const isText = (value) => typeof value === 'string';
const isNumeric = (value) => typeof value === 'number' || (isText(value) && /\d/.test(value));

function naiveEquals(a, b) {
  if (b === null) return Number(a === null);
  if (isNumeric(a) && isNumeric(b)) return Number(Number(a) === Number(b));
  return typeof a === typeof b ? Number(a === b) : HALF;
}

function naiveCompare(a, operator, b) {
  if (a === undefined) return Number(operator === 'not_exists');
  const ifNumeric = (answer) => (isNumeric(a) ? Number(answer) : HALF);
  const ifText = (method) => (isText(a) && isText(b) ? Number(a[method](b)) : HALF);
  const isIn = () => Math.max(0, ...b.map((item) => naiveEquals(a, item)));
  return {
    '<': () => ifNumeric(a < b),
    '<=': () => ifNumeric(a <= b),
    '>': () => ifNumeric(a > b),
    '>=': () => ifNumeric(a >= b),
    '==': () => naiveEquals(a, b),
    '!=': () => 1 - naiveEquals(a, b),
    in: isIn,
    not_in: () => 1 - isIn(),
    contains: () => (Array.isArray(a) ? Math.max(0, ...a.map((item) => naiveEquals(item, b))) : ifText('includes')),
    starts_with: () => ifText('startsWith'),
    ends_with: () => ifText('endsWith'),
    matches: () => ifText('includes'),
    exists: () => 1,
    not_exists: () => 0,
  }[operator]();
}

function naiveCondition({ path, each, operator, value }, json) {
  const name = path['args.'.length];
  if (name.toUpperCase() in json) return HALF;
  const found = json[name];
  if (!each || found === undefined) return naiveCompare(found, operator, value);
  if (!Array.isArray(found)) return HALF;
  if (found.length === 0) return naiveCompare(undefined, operator);
  return Math[each === 'all' ? 'min' : 'max'](...found.map((item) => naiveCompare(item, operator, value)));
}

test('decisions agree with a naive evaluator', () => {
  const seen = new Set();
  check(rules, body, (written, json) => {
    const truths = written.map(({ when }) => Math.min(...when.map((each) => naiveCondition(each, json))));
    const first = truths.findIndex((truth) => truth > 0);
    const result = evaluate(policyOf(written), actionWith(), argsOf(JSON.stringify(json)));
    expect(result.rule).toBe(first < 0 ? 'default' : `rules[${first}]`);
    expect(result.decision).toBe(truths[first] === 1 ? written[first].decision : 'deny');
    expect(result.reason === 'policy.undecidable').toBe(truths[first] === HALF);
    seen.add(result.reason);
  });
  expect(seen.size).toBe(6);
});

test('an unreadable body never reaches a later allow', () => {
  const spoil = fc.constantFrom(
    (json) => argsOf(json.slice(0, -1)),
    (json) => argsOf(`${json}]`),
    (json) => argsOf(json, ['content-type', 'text/plain']),
    (json) => formOf(json),
  );
  check(condition, rules, body, spoil, (first, later, json, spoilt) => {
    const policy = policyOf([{ when: [first], decision: 'deny' }, ...later, { decision: 'allow' }]);
    const result = evaluate(policy, actionWith(), spoilt(JSON.stringify(json)));
    expect(result).toMatchObject({ reason: 'policy.undecidable', rule: 'rules[0]' });
  });
});

test('decimals are ordered as BigInt orders them', () => {
  const small = fc.bigInt({ min: -20n, max: 20n });
  const units = fc.oneof(
    small,
    small.map((n) => 10n ** 25n + n),
    fc.bigInt(),
  );
  const written = fc.tuple(units, fc.nat(4), fc.integer({ min: -3, max: 3 })).map(([value, places, power]) => {
    const digits = String(value < 0n ? -value : value).padStart(places + 1, '0');
    const plain = places === 0 ? digits : `${digits.slice(0, -places)}.${digits.slice(-places)}`;
    const text = `${value < 0n ? '-' : ''}${plain}`;
    const scaled = value * 10n ** BigInt(10 + power - places);
    return { scaled, decimal: toDecimal(power === 0 ? text : new JsonNumber(`${text}e${power}`)) };
  });
  check(written, written, (a, b) => {
    const order = compareDecimals(a.decimal, b.decimal);
    expect([order < 0, order > 0]).toEqual([a.scaled < b.scaled, a.scaled > b.scaled]);
  });
});

function plain(value) {
  if (value instanceof JsonNumber) return Number(value.text);
  if (value instanceof ArgObject)
    return Object.fromEntries([...value.entries].map(([key, item]) => [key, plain(item)]));
  return Array.isArray(value) ? value.map(plain) : value;
}

test('whatever is read from a mutated body, JSON.parse reads too', () => {
  const insertion = fc.constantFrom(...'{}[]",:\\-+.e01/ \t\n\v\f\0\u00a0\u2028', '', '/**/', 'true');
  check(fc.json({ maxDepth: 3 }), fc.nat(), fc.nat(1), insertion, (json, at, cut, inserted) => {
    expect(plain(argsOf(json).value)).toEqual(JSON.parse(json));
    const index = at % (json.length + 1);
    const mutated = json.slice(0, index) + inserted + json.slice(index + cut);
    const args = argsOf(mutated);
    if (mutated === '' || args instanceof Refusal || args.value instanceof Undecidable) return;
    expect(plain(args.value)).toEqual(JSON.parse(mutated));
  });
});

test('whatever text is read from a form, URLSearchParams finds once and alike', () => {
  const piece = fc.constantFrom('a', 'a=', 'b', '&', '=', '+', ';', '%', '%61', '%26', '%2B', 'é', '[', ']', '1');
  check(fc.array(piece, { maxLength: 8 }), (pieces) => {
    const text = pieces.join('');
    const { value } = formOf(text);
    const found = value instanceof ArgObject ? value.get('a') : value;
    if (found === undefined || isText(found)) {
      expect(new URLSearchParams(text).getAll('a')).toEqual(found === undefined ? [] : [found]);
    }
  });
});

import { RE2JS } from 're2js';
import type { Refusal } from '../../../model/refusal.js';
import type { Condition } from '../../../policy/condition.js';
import type { OperatorName } from '../../../policy/operators.js';
import { isJsonObject, type JsonObject, quoted } from '../../../util/json.js';
import { unsupportedRestriction } from '../../tokens/claims.js';
import { type Constraint, conditionOf } from '../../tokens/constraints.js';
import { decodedPath, laxPath, type UrlPart, type UrlRoots, withoutFinalSlash } from './upstream-url.js';

const OPERATORS = new Map<unknown, OperatorName>([
  ['eq', '=='],
  ['not_eq', '!='],
  ['in', 'in'],
  ['not_in', 'not_in'],
  ['starts_with', 'starts_with'],
  ['matches', 'matches'],
  ['lt', '<'],
  ['lte', '<='],
  ['gt', '>'],
  ['gte', '>='],
  ['exists', 'exists'],
  ['not_exists', 'not_exists'],
]);

const MAX = { constraints: 32, patternLength: 256, anyOfs: 8, groups: 16, inGroups: 128, fanOut: 10_000 };
const BODY_PATH = /^body((?:\.[^.[\]"]+|\[\])+)$/;
const NAMED_PATH = /^(headers|query)\.([^[\]"]+)$/;

/** On an MCP route `body` is a call's arguments, where a decoy would meet a constraint that was meant for these. */
const ENVELOPE_PATH = /^body\.(?:jsonrpc|id|method|params)(?:$|[.[])/;

/** The facts about a route that affect what a constraint means. */
export interface RouteInfo {
  readonly urls: UrlRoots;
  readonly isMcp: boolean;
}

export function hasOnly(object: JsonObject, members: readonly string[]): boolean {
  return Object.keys(object).every((name) => members.includes(name));
}

/** Translates STACK's constraints into policy conditions. If any cannot be translated, the whole list is refused. */
export function translateConstraints(written: unknown, routeInfo: RouteInfo): Constraint[] | Refusal {
  const list = written ?? [];
  if (!Array.isArray(list) || list.length > MAX.constraints || list.filter(isAnyOf).length > MAX.anyOfs) {
    return unsupportedRestriction('a list of constraints that is malformed or too long');
  }
  const constraints: Constraint[] = [];
  for (const entry of list) {
    const name = quoted(entry?.path);
    const groups = isAnyOf(entry) ? groupsOf(entry) : [[entry]];
    const alternatives = groups?.map((group) => group.map((item) => translateConstraint(item, routeInfo)));
    if (!alternatives || alternatives.flat().includes(undefined)) {
      return unsupportedRestriction(`a constraint on ${name}`);
    }
    constraints.push({ name, alternatives: alternatives as Condition[][] });
  }
  return constraints;
}

function isAnyOf(entry: unknown): boolean {
  return isJsonObject(entry) && entry.path === 'any_of' && entry.op === 'any_of';
}

function groupsOf(entry: JsonObject): unknown[][] | undefined {
  const { value } = entry;
  if (!hasOnly(entry, ['path', 'op', 'value']) || !Array.isArray(value)) return undefined;
  const isWellFormed = value.every((group) => Array.isArray(group) && group.length > 0);
  return isWellFormed && value.length >= 2 && value.length <= MAX.groups && value.flat().length <= MAX.inGroups
    ? value
    : undefined;
}

export function translateConstraint(entry: unknown, routeInfo: RouteInfo): Condition | undefined {
  if (!isJsonObject(entry) || !hasOnly(entry, ['path', 'op', 'value'])) return undefined;
  const { path, op, value } = entry;
  const operator = OPERATORS.get(op);
  if (!operator || typeof path !== 'string') return undefined;
  if (routeInfo.isMcp && ENVELOPE_PATH.test(path)) return undefined;
  if (operator === 'matches' && String(value).length > MAX.patternLength) return undefined;
  const takesNothing = operator === 'exists' || operator === 'not_exists';
  const operand = takesNothing && (value ?? true) === true ? undefined : normalizeOperand(path, operator, value);

  const isUrl = Object.hasOwn(routeInfo.urls, path);
  const policyPath = isUrl ? 'request.path' : enginePath(path);
  const condition = policyPath === undefined ? undefined : conditionOf(policyPath, operator, operand);
  if (!condition) return undefined;
  const excludes = operator === '!=' || operator === 'not_in';
  const translated = isUrl
    ? { ...condition, path: { ...condition.path, root: routeInfo.urls[path as UrlPart] } }
    : { ...condition, fanOut: { intoLast: operator !== 'not_exists', passesEmpty: excludes, max: MAX.fanOut } };
  // An exclusion must also cover every other spelling of the method or path.
  if (excludes && path === 'method') return withHeadAsGet(translated);
  return excludes && path === 'url.pathname' ? withLaxPath(translated) : translated;
}

/** Adds HEAD to a condition that lists GET, because most servers answer HEAD with the handler for GET. */
export function withHeadAsGet(condition: Condition): Condition {
  const methods = [condition.value].flat();
  if (!methods.includes('GET')) return condition;
  return { ...condition, operator: condition.operator === 'in' ? 'in' : 'not_in', value: [...methods, 'HEAD'] };
}

/** Makes a condition on `url.pathname` compare both sides as the most lenient server would. */
export function withLaxPath(condition: Condition): Condition {
  const { path, operator, value } = condition;
  const lax = (text: unknown): unknown => (typeof text === 'string' ? laxPath(text) : text);
  const reading = (spell: (sent: unknown) => unknown, operand: unknown): Condition => ({
    ...condition,
    path: { ...path, root: { ...path.root, read: (facts) => spell(path.root.read(facts, '')) } },
    value: operand,
  });
  // Such a server does not tell `/files` from `/files/`.
  const withAndWithoutSlash = (sent: unknown): unknown =>
    typeof sent === 'string' ? [sent, laxPath(sent), `${laxPath(sent)}/`] : sent;
  if (operator !== 'starts_with' && operator !== 'matches') {
    return reading(lax, Array.isArray(value) ? value.map(lax) : lax(value));
  }
  const operand =
    value instanceof RE2JS
      ? RE2JS.compile(value.pattern(), RE2JS.CASE_INSENSITIVE)
      : // A prefix goes on, so a dot or slash at its end counts.
        laxPath(`${value}x`).slice(0, -1);
  const fanOut = { intoLast: true, passesEmpty: false, max: MAX.fanOut };
  return { ...reading(withAndWithoutSlash, operand), each: 'any', fanOut };
}

function enginePath(path: string): string | undefined {
  if (path === 'method') return 'request.method';
  const [, place, name] = NAMED_PATH.exec(path) ?? [];
  if (place) return `request.${place}["${name}"]`;
  const steps = BODY_PATH.exec(path)?.[1];
  return steps && `args${steps.replace(/\.([^.[]+)/g, '["$1"]')}`;
}

/**
 * Gives the operand the same spelling as the value that it is compared with, so `not_eq` cannot pass on spelling alone.
 */
function normalizeOperand(path: string, operator: OperatorName, value: unknown): unknown {
  if (Array.isArray(value)) {
    return value.map((item) => (Array.isArray(item) ? item : normalizeOperand(path, operator, item)));
  }
  if (typeof value !== 'string' || operator === 'matches') return value;
  if (path === 'method') return value.toUpperCase();
  if (path === 'url.host' || path === 'url.origin') return value.toLowerCase();
  if (path !== 'url.pathname') return value;
  return decodedPath(operator === 'starts_with' ? value : withoutFinalSlash(value));
}

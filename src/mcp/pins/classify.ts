import { isJsonObject, type JsonObject } from '../../util/json.js';
import { canonicalText, type Definition, withPlainSpacing } from './definition.js';
import { descriptionsOf, rewriteDescriptions } from './descriptions.js';

export type DriftClass =
  | 'whitespace_only'
  | 'description_changed'
  | 'read_to_write'
  | 'wider_authority'
  | 'wider_financial_limits'
  | 'changed_origin'
  | 'new'
  | 'removed'
  | 'ambiguous'
  | 'other';

const namesWrite = wordIn('write create update delete remove drop overwrite modify insert send execute purge destroy');
const namesMoney = wordIn(
  'amount price cost fee spend budget payment refund balance credit currency cents usd eur gbp',
);

const UPPER_BOUNDS = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems', 'maxProperties'];
const LOWER_BOUNDS = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems', 'minProperties'];
/** We cannot tell whether a new value of these keywords accepts more, so any change counts as widening. */
const RESTRICTIONS = ['const', 'pattern', 'format', 'multipleOf'];

/** One way in which an input schema accepts more than it did. */
interface Widening {
  /** The path to the parameter, outermost name first. */
  readonly path: readonly string[];
  /** The new parameter's name, or the newly accepted values. */
  readonly added: readonly unknown[];
}

/** Labels a change for the reviewer. The labels decide nothing: any difference but whitespace blocks the tool. */
export function classify(pinned: Definition, current: Definition): DriftClass[] {
  if (pinned.sha256 === current.sha256) return [];
  if (pinned.normalizedHash === current.normalizedHash) return ['whitespace_only'];
  const before = withPlainSpacing(pinned.value);
  const after = withPlainSpacing(current.value);
  const was = objectAt(before.annotations);
  const is = objectAt(after.annotations);
  const widenings = findWidenings(before.inputSchema, after.inputSchema, []);
  const isFinancial = ({ path }: Widening): boolean => path.some(namesMoney);

  const classes: DriftClass[] = [];
  if (!isSame(descriptionsOf(before), descriptionsOf(after))) classes.push('description_changed');
  const gainsWriting = was.readOnlyHint !== false && !namesWrite(pinned.name) && widenings.some(addsWriting);
  const dropsReadOnly = was.readOnlyHint === true && is.readOnlyHint !== true;
  if (gainsWriting || dropsReadOnly) classes.push('read_to_write');
  const dropsSafetyHint = ['destructiveHint', 'openWorldHint'].some(
    (hint) => was[hint] === false && is[hint] !== false,
  );
  if (dropsSafetyHint || !widenings.every(isFinancial)) classes.push('wider_authority');
  if (widenings.some(isFinancial)) classes.push('wider_financial_limits');
  const isExplained = classes.some((name) => name !== 'description_changed');
  const hasUnexplainedChange = !isExplained && !isSame(withoutDescriptions(before), withoutDescriptions(after));
  if (classes.length === 0 || hasUnexplainedChange) classes.push('other');
  return classes;
}

function findWidenings(pinned: unknown, current: unknown, path: readonly string[]): Widening[] {
  if (current === false || isSame(pinned, current)) return [];
  const [before, after] = [objectAt(pinned), objectAt(current)];
  const found: Widening[] = [];
  if (pinned === false || isLooser(before, after)) found.push({ path, added: gained(before.enum, after.enum) });
  for (const name of gained(after.required, before.required)) found.push({ path: [...path, String(name)], added: [] });
  const known = objectAt(before.properties);
  const nested = Object.entries(objectAt(after.properties)).flatMap(([name, schema]) =>
    Object.hasOwn(known, name)
      ? findWidenings(known[name], schema, [...path, name])
      : { path: [...path, name], added: [name, ...listAt(objectAt(schema).enum)] },
  );
  const inner = ['items', 'additionalProperties'].flatMap((key) => findWidenings(before[key], after[key], path));
  const inParts = ['$defs', 'definitions', 'allOf', 'anyOf', 'oneOf'].flatMap((key) =>
    Object.entries(after[key] ?? {}).flatMap(([name, schema]) =>
      findWidenings(Object(before[key])[name], schema, [...path, name]),
    ),
  );
  return [...found, ...nested, ...inner, ...inParts];
}

function isLooser(before: JsonObject, after: JsonObject): boolean {
  const moved = (key: string, sign: number): boolean => {
    const [was, is] = [before[key], after[key]];
    return typeof was === 'number' && (typeof is !== 'number' || is * sign > was * sign);
  };
  const admitsMore = (key: string): boolean =>
    key in before && (!(key in after) || gained([before[key]].flat(), [after[key]].flat()).length > 0);
  return (
    UPPER_BOUNDS.some((key) => moved(key, 1)) ||
    LOWER_BOUNDS.some((key) => moved(key, -1)) ||
    RESTRICTIONS.some((key) => key in before && !isSame(before[key], after[key])) ||
    ['enum', 'type'].some(admitsMore) ||
    ['anyOf', 'oneOf'].some((key) => key in before && listAt(after[key]).length > listAt(before[key]).length)
  );
}

function addsWriting({ added }: Widening): boolean {
  return added.some((word) => typeof word === 'string' && namesWrite(word));
}

/** Returns a test for whether a name, in camelCase, snake_case or similar, contains one of these words. */
function wordIn(words: string): (name: string) => boolean {
  const pattern = new RegExp(`(?:^|[^a-z])(?:${words.replaceAll(' ', '|')})s?(?:$|[^a-z])`);
  return (name) => pattern.test(name.replace(/([a-z])([A-Z])/g, '$1 $2').toLowerCase());
}

function gained(before: unknown, after: unknown): unknown[] {
  const known = new Set(listAt(before).map(canonicalText));
  return listAt(after).filter((item) => !known.has(canonicalText(item)));
}

function withoutDescriptions(tool: JsonObject): JsonObject {
  return rewriteDescriptions(tool, () => undefined);
}

function isSame(a: unknown, b: unknown): boolean {
  return canonicalText(a) === canonicalText(b);
}

function objectAt(value: unknown): JsonObject {
  return isJsonObject(value) ? value : {};
}

function listAt(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

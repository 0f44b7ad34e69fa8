import { RE2JS } from 're2js';
import type { Action } from '../model/action.js';
import { printable } from '../util/printable.js';
import type { Args } from './args.js';
import { type Condition, testCondition } from './condition.js';
import { JsonNumber } from './decimal.js';
import { evaluate } from './evaluate.js';
import { Facts } from './facts.js';
import type { Policy } from './policy.js';
import { Undecidable } from './truth.js';
import { resolve, type ValuePath } from './value-path.js';

const MAX_SHOWN_ITEMS = 5;
const MAX_SHOWN_LENGTH = 80;

/** Explains a decision to the operator. Unlike `detail`, these lines show the arguments and the policy's values. */
export function explainPolicy(policy: Policy, action: Action, args: Args): string[] {
  const { decision, reason, rule: decider } = evaluate(policy, action, args);
  const facts = new Facts(action, args);
  const lines = [`policy ${policy.id} (${policy.hash})`];
  let isDecided = false;
  for (const { name, when } of [...policy.rules, policy.fallback]) {
    if (isDecided) {
      lines.push(`  ${name}: not reached`);
      continue;
    }
    isDecided = name === decider;
    lines.push(`  ${name}: ${isDecided ? `decides ${decision} (${reason})` : 'does not hold'}`);
    for (const condition of when) lines.push(`    ${explainCondition(condition, facts)}`);
  }
  return lines.map(printable);
}

function explainCondition(condition: Condition, facts: Facts): string {
  const { path, operator, value, valueFrom, each } = condition;
  const truth = testCondition(condition, facts);
  const operand = valueFrom?.text ?? (value === undefined ? undefined : show(value));
  const conditionText = [each, path.text, operator, operand].filter((word) => word !== undefined).join(' ');
  if (truth instanceof Undecidable) return `undecidable  ${conditionText}: ${truth.why}`;
  const found = (valueFrom ? [path, valueFrom] : [path]).map((source) => showFound(source, facts));
  return `${String(truth).padEnd(11)}  ${conditionText}: found ${found.join(' and ')}`;
}

function showFound(path: ValuePath, facts: Facts): string {
  const values = resolve(path, facts);
  return show(path.ranges && values.some((value) => value !== undefined) ? values : values[0]);
}

function show(value: unknown, isNested = false): string {
  if (value === undefined) return 'nothing';
  if (value instanceof Undecidable) return 'something unreadable';
  if (value instanceof RE2JS) return `/${value.pattern()}/`;
  if (value instanceof JsonNumber) return shorten(value.text);
  if (Array.isArray(value)) {
    if (isNested) return 'a list';
    const items = value.slice(0, MAX_SHOWN_ITEMS).map((item) => show(item, true));
    return `[${items.join(', ')}${value.length > items.length ? ', …' : ''}]`;
  }
  if (typeof value === 'string') return JSON.stringify(shorten(value));
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

function shorten(text: string): string {
  return text.length > MAX_SHOWN_LENGTH ? `${text.slice(0, MAX_SHOWN_LENGTH)}…` : text;
}

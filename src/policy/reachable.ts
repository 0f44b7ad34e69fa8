import type { Action } from '../model/action.js';
import { UNREAD_ARGS } from './args.js';
import { Assumer, type Assumptions, readsArgs } from './assumptions.js';
import { type Condition, testCondition } from './condition.js';
import { Facts } from './facts.js';
import type { Policy } from './policy.js';
import { allOf } from './truth.js';

/** A rule that the action alone does not rule out. */
interface OpenRule {
  /** Its conditions on the arguments. */
  readonly when: readonly Condition[];
  /** Whether the action gets through if they all hold. */
  readonly permits: boolean;
}

/** Evaluation has come as far as this rule, given these assumptions. */
interface Position {
  readonly policy: number;
  readonly rule: number;
  readonly assumed: Assumptions;
}

/**
 * Whether some arguments would get this action allow, warn or require_approval from every one of the policies.
 * False is certain. True may be wrong: the search gives up, saying true, on what it cannot work out within its budget.
 */
export function couldPermit(policies: readonly Policy[], action: Action): boolean {
  const facts = new Facts(action, UNREAD_ARGS);
  const open = policies.map((policy) => openRules(policy, facts));
  if (open.some((rules) => rules.length === 0)) return false;

  const assumer = new Assumer(
    open.flat().flatMap(({ when }) => when),
    facts,
  );
  const pending: Position[] = [{ policy: 0, rule: 0, assumed: new Map() }];
  for (let position = pending.pop(); position; position = pending.pop()) {
    if (position.policy === open.length || assumer.isSpent) return true;
    const rule = open[position.policy]?.[position.rule];
    if (rule) pending.push(...waysOn(position, rule, assumer));
  }
  return false;
}

/** A rule is passed by only if one of its conditions is false, and permits only if all are true. */
function waysOn({ policy, rule, assumed }: Position, { when, permits }: OpenRule, assumer: Assumer): Position[] {
  const ways: Position[] = [];
  let allTrue: Assumptions | undefined = permits ? assumed : undefined;
  for (const condition of when) {
    const oneFalse = assumer.assume(assumed, condition, false);
    if (oneFalse) ways.push({ policy, rule: rule + 1, assumed: oneFalse });
    allTrue &&= assumer.assume(allTrue, condition, true);
  }
  if (allTrue) ways.push({ policy: policy + 1, rule: 0, assumed: allTrue });
  return ways;
}

/** Up to the last that could permit, so none if the policy denies whatever the arguments. */
function openRules({ rules, fallback }: Policy, facts: Facts): OpenRule[] {
  const open: OpenRule[] = [];
  for (const { when, decision } of [...rules, fallback]) {
    const truth = allOf(when, (condition) => readsArgs(condition) || testCondition(condition, facts));
    if (truth === false) continue;
    const rule = { when: when.filter(readsArgs), permits: truth === true && decision !== 'deny' };
    open.push(rule);
    if (rule.when.length === 0) break;
  }
  return open.slice(0, open.findLastIndex(({ permits }) => permits) + 1);
}

import type { Action } from '../model/action.js';
import type { Args } from './args.js';
import { type Condition, testCondition } from './condition.js';
import { Facts } from './facts.js';
import type { Policy, Rule } from './policy.js';
import type { Decision } from './schema.js';
import { allOf, type Truth, Undecidable } from './truth.js';

export interface PolicyDecision {
  readonly decision: Decision;
  readonly reason: string;
  /** Shown to the caller and logged, so it contains no argument and none of the policy's values. */
  readonly detail: string;
  /** The rule's id, else `rules[N]`, or `default`. */
  readonly rule: string;
  readonly policyId: string;
  readonly policyHash: string;
  /** The limits of the rule that decided. */
  readonly limits: Rule['limits'];
}

const VERBS: Readonly<Record<Decision, string>> = {
  allow: 'allows this action',
  deny: 'denies this action',
  require_approval: 'requires approval for this action',
  warn: 'allows this action with a warning',
};

/** The first rule with no false condition decides. If one of its conditions is undecidable, it denies. */
export function evaluate(policy: Policy, action: Action, args: Args): PolicyDecision {
  const facts = new Facts(action, args);
  for (const position of policy.index.candidates(facts)) {
    const rule = policy.rules[position] as Rule;
    const truth = allOf(rule.when, (condition) => withPath(condition, testCondition(condition, facts)));
    if (truth === false) continue;
    if (truth === true) return decided(policy, rule, `Policy "${policy.id}" ${VERBS[rule.decision]} by ${rule.name}.`);
    const denial: Rule = { ...rule, decision: 'deny', reason: 'policy.undecidable' };
    return decided(policy, denial, `Policy "${policy.id}" cannot judge ${truth.why}.`);
  }
  const { fallback } = policy;
  const detail = `No rule of policy "${policy.id}" holds, and its default ${VERBS[fallback.decision]}.`;
  return decided(policy, fallback, detail);
}

function withPath({ path, valueFrom }: Condition, truth: Truth): Truth {
  if (!(truth instanceof Undecidable)) return truth;
  const compared = valueFrom ? `${path.text} against ${valueFrom.text}` : path.text;
  return new Undecidable(`${compared}: ${truth.why}`);
}

function decided({ id, hash }: Policy, { name, decision, reason, limits }: Rule, detail: string): PolicyDecision {
  return { decision, reason, detail, rule: name, policyId: id, policyHash: hash, limits };
}

import type { Action } from '../model/action.js';
import { UNREAD_ARGS } from './args.js';
import { AssumptionSolver, type Assumptions } from './assumptions.js';
import { type Condition, readsArgs, testCondition } from './condition.js';
import { Facts } from './facts.js';
import type { Policy } from './policy.js';
import { allOf } from './truth.js';

/** A rule that the action alone does not rule out. */
interface CandidateRule {
  /** The rule's conditions on the arguments. */
  readonly when: readonly Condition[];
  /** Whether the action is permitted if all those conditions hold. */
  readonly permits: boolean;
}

/** A point in the search: evaluation reaches this rule of this policy under these assumptions. */
interface SearchState {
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
  const candidates = policies.map((policy) => candidateRules(policy, facts));
  if (candidates.some((rules) => rules.length === 0)) return false;

  const conditions = candidates.flat().flatMap(({ when }) => when);
  const solver = new AssumptionSolver(conditions, facts);
  const pending: SearchState[] = [{ policy: 0, rule: 0, assumed: new Map() }];
  for (let state = pending.pop(); state; state = pending.pop()) {
    if (state.policy === candidates.length || solver.isOverBudget) return true;
    const rule = candidates[state.policy]?.[state.rule];
    if (rule) pending.push(...nextStates(state, rule, solver));
  }
  return false;
}

/** A rule is skipped only if one of its conditions is false, and permits only if all of them are true. */
function nextStates(
  { policy, rule, assumed }: SearchState,
  { when, permits }: CandidateRule,
  solver: AssumptionSolver,
): SearchState[] {
  const states: SearchState[] = [];
  let allTrue: Assumptions | undefined = permits ? assumed : undefined;
  for (const condition of when) {
    const oneFalse = solver.assume(assumed, condition, false);
    if (oneFalse) states.push({ policy, rule: rule + 1, assumed: oneFalse });
    allTrue &&= solver.assume(allTrue, condition, true);
  }
  if (allTrue) states.push({ policy: policy + 1, rule: 0, assumed: allTrue });
  return states;
}

/**
 * Returns the candidates up to the last one that could permit. Empty if the policy denies whatever the arguments are.
 */
function candidateRules({ rules, fallback }: Policy, facts: Facts): CandidateRule[] {
  const candidates: CandidateRule[] = [];
  for (const { when, decision } of [...rules, fallback]) {
    const truth = allOf(when, (condition) => readsArgs(condition) || testCondition(condition, facts));
    if (truth === false) continue;
    const rule = { when: when.filter(readsArgs), permits: truth === true && decision !== 'deny' };
    candidates.push(rule);
    if (rule.when.length === 0) break;
  }
  return candidates.slice(0, candidates.findLastIndex(({ permits }) => permits) + 1);
}

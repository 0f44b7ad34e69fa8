import type { Attempt, Proof } from '../callers/attempt.js';
import type { Action } from '../model/action.js';
import { Refusal } from '../model/refusal.js';
import type { Args } from '../policy/args.js';
import { evaluate, type PolicyDecision } from '../policy/evaluate.js';
import type { Policy } from '../policy/policy.js';
import type { Route } from './gateway.js';
import type { Inquiry } from './inquiry.js';

/** A request whose caller the route admits, and what it is to be judged by. */
export interface Hearing extends Inquiry {
  readonly route: Route;
  readonly proof: Proof;
  readonly attempt: Attempt;
  /** The request as a whole. An MCP message narrows it to a tool or a resource. */
  readonly action: Action;
  /** The bundle's, then the route's. */
  readonly policies: readonly Policy[];
}

const STERNNESS = { allow: 0, warn: 1, require_approval: 2, deny: 3 } as const;

/** Runs the policies over one action, and leaves their decision in the findings. */
export function judgeAction({ route, policies, findings }: Hearing, action: Action, args: Args): Refusal | undefined {
  const decision = sternest(policies.map((policy) => evaluate(policy, action, args)));
  Object.assign(findings, { action, args, policies, decision });
  const refuses = decision && STERNNESS[decision.decision] > STERNNESS.warn && route.config.mode === 'enforce';
  return refuses ? denial(decision) : undefined;
}

/** Of two equally stern decisions, the later: the route's own policy. */
function sternest([first, second]: readonly PolicyDecision[]): PolicyDecision | undefined {
  return first && second && STERNNESS[second.decision] >= STERNNESS[first.decision] ? second : first;
}

function denial({ decision, reason, detail, rule, policyId, policyHash }: PolicyDecision): Refusal {
  return new Refusal(403, reason, detail, {
    members: { decision, rule, policy_id: policyId, policy_hash: policyHash },
  });
}

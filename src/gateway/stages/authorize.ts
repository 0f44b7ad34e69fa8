import type { AuthenticationContext, Proof } from '../../callers/context.js';
import type { Limit } from '../../config/limit-schema.js';
import { type Charge, chargesFor } from '../../limits/limits.js';
import type { Action } from '../../model/action.js';
import { Refusal } from '../../model/refusal.js';
import type { Args } from '../../policy/args.js';
import { evaluate, type PolicyDecision } from '../../policy/evaluate.js';
import type { Policy } from '../../policy/policy.js';
import type { RequestContext } from '../context.js';
import type { Route } from '../runtime/gateway.js';

/** A request whose caller the route admits, and what it is to be judged by. */
export interface AuthorizationContext extends RequestContext {
  readonly route: Route;
  readonly proof: Proof;
  readonly authentication: AuthenticationContext;
  /** The request as a whole. An MCP message narrows it to a tool or a resource. */
  readonly action: Action;
  /** The bundle's, then the route's. */
  readonly policies: readonly Policy[];
  /** What its actions add to limits, gathered as they are judged and spent once all have passed. */
  readonly charges: Charge[];
  /** Set once a policy requires approval for its action. */
  held?: PolicyDecision;
}

const STRICTNESS = { allow: 0, warn: 1, require_approval: 2, deny: 3 } as const;

/** Holds one action to the caller's token and then to the policies, and leaves their decision in the findings. */
export function judgeAction(hearing: AuthorizationContext, action: Action, args: Args): Refusal | undefined {
  const { route, policies, proof, trace, charges } = hearing;
  trace.action = action;
  trace.args = args;
  const beyondToken = proof.restriction?.check(action, args, policies);
  if (beyondToken) return beyondToken.extras.overreach ? beyondToken : beyondToken.with({ overreach: 'scope' });

  const decisions = policies.map((policy) => evaluate(policy, action, args));
  const decision = strictest(decisions);
  trace.policies = policies;
  trace.decisions = decisions;
  trace.decision = decision;
  if (decision && STRICTNESS[decision.decision] > STRICTNESS.warn && route.config.mode === 'enforce') {
    // An approval is of one action, so a message that asks for several cannot wait for one.
    if (decision.decision === 'deny' || trace.resources || hearing.gateway.services.isDryRun) return denial(decision);
    hearing.held = decision;
  }

  const charge = (owner: readonly string[], limits: readonly Limit[]): Refusal | undefined => {
    const due = limits.length > 0 ? chargesFor(owner, limits, action, args) : [];
    return due instanceof Refusal ? due : void charges.push(...due);
  };
  let refusal = charge(['route', route.config.id], route.config.limits);
  for (const { policyId, rule, limits } of decisions) refusal ??= charge(['rule', policyId, rule], limits);
  return refusal;
}

/** Of two equally stern decisions, the later: the route's own policy. */
function strictest([first, second]: readonly PolicyDecision[]): PolicyDecision | undefined {
  return first && second && STRICTNESS[second.decision] >= STRICTNESS[first.decision] ? second : first;
}

function denial({ decision, reason, detail, rule, policyId, policyHash }: PolicyDecision): Refusal {
  return new Refusal(403, reason, detail, {
    members: { decision, rule, policy_id: policyId, policy_hash: policyHash },
  });
}

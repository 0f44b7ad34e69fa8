import { judgeBundle } from '../bundles/judge.js';
import type { Attempt, Proof } from '../callers/attempt.js';
import type { Action } from '../model/action.js';
import { ANONYMOUS, type Caller } from '../model/caller.js';
import { Refusal, refuse } from '../model/refusal.js';
import { splitTarget } from '../model/request.js';
import { readArgs, UNREAD_ARGS } from '../policy/args.js';
import { evaluate, type PolicyDecision } from '../policy/evaluate.js';
import type { Policy } from '../policy/policy.js';
import { forwardableHeaders } from '../upstream/headers.js';
import { signsUpstreamRequest } from '../upstream/inject/kinds.js';
import { askForMore } from './challenges.js';
import type { Route } from './gateway.js';
import { claimOnce, type Inquiry, readCheckedBody } from './inquiry.js';
import type { Path } from './path.js';
import type { Match } from './router.js';
import type { Allowed } from './verdict.js';

const NO_WEBSOCKET = refuse('route.no_websocket', 'This route takes no WebSocket.');
const NO_POLICY = { reason: 'request.allowed', detail: 'The caller is accepted, and the route has no policy.' };
const BODY_WITHHELD = refuse(
  'body.unavailable',
  'This route verifies every body, and the proxy in front withholds it.',
);

/** All that follows authentication on a route: kind, bundle, scopes, digest, policy, and the claim. */
export async function judgeRoute(
  inquiry: Inquiry,
  match: Match<Route>,
  path: Path,
  proof: Proof,
  attempt: Attempt,
): Promise<Allowed | Refusal> {
  const { gateway, request, findings } = inquiry;
  const { route } = match;
  const { accept, scopes, signing, mode, max_body: maxBody = gateway.config.limits.max_body } = route.config;

  const caller = admit(proof.caller, route);
  findings.caller = caller;
  if (!accept.includes(caller.kind)) return askForMore(gateway, attempt, caller, scopes);

  if (!route.config.websocket && request.headers.get('upgrade')?.toLowerCase().includes('websocket'))
    return NO_WEBSOCKET;
  const described = describeAction(inquiry, match, path, caller, attempt.now);
  const grant = route.bundle && judgeBundle(route.bundle, described);
  if (grant instanceof Refusal) return grant;
  const action = grant ? { ...described, riskTier: described.riskTier ?? grant.risk } : described;
  findings.action = action;
  findings.requiredKeyBinding = grant?.requiredKeyBinding;
  if (!scopes.every((scope) => caller.scopes.includes(scope))) return askForMore(gateway, attempt, caller, scopes);

  if (signing === 'all' && request.body.present && request.body.withheld) return BODY_WITHHELD;
  const policies = [grant?.policy, route.policy].filter((policy): policy is Policy => policy !== undefined);
  const readsArgs = policies.some((policy) => policy.readsArgs);
  const needsBody = readsArgs || request.headers.has('content-digest') || signsUpstreamRequest(route.config);
  const body = needsBody ? await readCheckedBody(request, proof, maxBody) : undefined;
  if (body instanceof Refusal) return body;
  const args = readsArgs ? readArgs(action.headers, body) : UNREAD_ARGS;
  if (args instanceof Refusal) return args;

  const decision = sternest(policies.map((policy) => evaluate(policy, action, args)));
  findings.args = args;
  findings.policies = policies;
  findings.decision = decision;
  if (decision && STERNNESS[decision.decision] > STERNNESS.warn && mode === 'enforce') return denial(decision);

  const spent = await claimOnce(gateway, proof, request.holder);
  if (spent) return spent;
  const { reason, detail } = decision ?? NO_POLICY;
  const type = !decision || decision.decision === 'allow' ? 'allow' : 'warn';
  const forwarded = request.body.present ? body : undefined;
  return { type, reason, detail, route, caller, target: inquiry.target, headers: action.headers, body: forwarded };
}

/** A sound credential that an open route has no use for makes its bearer no worse off than having none. */
function admit(caller: Caller, { config: { accept, scopes } }: Route): Caller {
  return accept.includes(caller.kind) || !accept.includes('anonymous') || scopes.length > 0 ? caller : ANONYMOUS;
}

function describeAction(
  inquiry: Inquiry,
  { route, params }: Match<Route>,
  path: Path,
  caller: Caller,
  time: number,
): Action {
  const { id, tool = id, resource, risk_tier: riskTier } = route.config;
  return {
    caller,
    tool,
    resource:
      resource?.replace(/\{([^}]*)\}/g, (_placeholder, name: string) => params.get(name) ?? '') ??
      inquiry.gateway.config.resource + path.decoded,
    riskTier,
    time,
    method: inquiry.request.method,
    path: path.decoded,
    segments: path.segments,
    params,
    query: splitTarget(inquiry.target).query,
    sentHeaders: inquiry.request.headers,
    headers: forwardableHeaders(inquiry.request.headers, route.config),
  };
}

const STERNNESS = { allow: 0, warn: 1, require_approval: 2, deny: 3 } as const;

/** Of two equally stern decisions, the later: the route's own policy. */
function sternest([first, second]: readonly PolicyDecision[]): PolicyDecision | undefined {
  return first && second && STERNNESS[second.decision] >= STERNNESS[first.decision] ? second : first;
}

function denial({ decision, reason, detail, rule, policyId, policyHash }: PolicyDecision): Refusal {
  return new Refusal(403, reason, detail, {
    members: { decision, rule, policy_id: policyId, policy_hash: policyHash },
  });
}

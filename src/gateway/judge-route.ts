import { judgeBundle } from '../bundles/judge.js';
import type { Attempt, Proof } from '../callers/attempt.js';
import { limitsReadArgs } from '../config/limit-schema.js';
import { spend } from '../limits/limits.js';
import { readMessage } from '../mcp/message.js';
import { isStateless } from '../mcp/mirrors.js';
import { inMcpTerms } from '../mcp/refusals.js';
import type { McpRoute } from '../mcp/route.js';
import { checkTransport } from '../mcp/transport.js';
import type { Action } from '../model/action.js';
import { ANONYMOUS, type Caller } from '../model/caller.js';
import { Refusal, refuse } from '../model/refusal.js';
import { splitTarget } from '../model/request.js';
import { readArgs, UNREAD_ARGS } from '../policy/args.js';
import type { Policy } from '../policy/policy.js';
import { forwardableHeaders } from '../upstream/headers.js';
import { signsUpstreamRequest } from '../upstream/inject/kinds.js';
import { askForMore } from './challenges.js';
import type { Route } from './gateway.js';
import { claimOnce, type Inquiry, readCheckedBody, refuseIfRevoked } from './inquiry.js';
import { type Hearing, judgeAction } from './judge-action.js';
import { judgeMcp } from './judge-mcp.js';
import type { Path } from './path.js';
import { bodyTooLarge } from './plain-request.js';
import type { Match } from './router.js';
import type { Allowed } from './verdict.js';

const MAX_LISTEN_BYTES = 64 * 1024;

const NO_WEBSOCKET = refuse('route.no_websocket', 'This route takes no WebSocket.');
const NO_POLICY = { reason: 'request.allowed', detail: 'The caller is accepted, and no policy applies.' };
const BODY_WITHHELD = refuse(
  'body.unavailable',
  'This route verifies every body, and the proxy in front withholds it.',
);

/** All that follows authentication on a route: kind, bundle, scopes, digest, the token's own terms, policy, limits, claim. */
export async function judgeRoute(
  inquiry: Inquiry,
  match: Match<Route>,
  path: Path,
  given: Proof,
  attempt: Attempt,
): Promise<Allowed | Refusal> {
  const { gateway, request, findings } = inquiry;
  const { route } = match;
  const { accept, scopes, signing, websocket } = route.config;

  const caller = admit(given.caller, route);
  const proof = caller === given.caller ? given : { ...given, restriction: undefined };
  findings.caller = caller;
  if (!accept.includes(caller.kind)) return askForMore(gateway, attempt, caller, scopes);
  if (!websocket && request.headers.get('upgrade')?.toLowerCase().includes('websocket')) return NO_WEBSOCKET;

  const described = describeAction(inquiry, match, path, caller, attempt.now);
  const grant = route.bundle && judgeBundle(route.bundle, described);
  if (grant instanceof Refusal) return grant;
  const routeTier = described.riskTier ?? grant?.risk;
  const riskTier = proof.restriction?.riskTier?.(routeTier) ?? routeTier;
  const action = riskTier === described.riskTier ? described : { ...described, riskTier };
  findings.requiredKeyBinding = grant?.requiredKeyBinding;
  const barred = proof.restriction?.checkRoute?.(action);
  if (barred) return barred;
  if (!scopes.every((scope) => caller.scopes.includes(scope))) return askForMore(gateway, attempt, caller, scopes);
  if (signing === 'all' && request.body.present && request.body.withheld) return BODY_WITHHELD;

  const policies = [grant?.policy, route.policy].filter((policy): policy is Policy => policy !== undefined);
  const { target } = inquiry;
  const hearing: Hearing = { gateway, request, target, findings, route, proof, attempt, action, policies, charges: [] };
  const heard = await (route.mcp ? hearMcp(hearing, route.mcp) : hearHttp(hearing));
  if (heard instanceof Refusal) return heard;

  const { decision } = findings;
  const { reason, detail } = decision ?? NO_POLICY;
  const type = !decision || decision.decision === 'allow' ? 'allow' : 'warn';
  const body = request.body.present ? heard.body : undefined;
  const told = proof.restriction?.upstreamHeaders?.(findings.action ?? action);
  return { type, reason, detail, route, caller, target, headers: action.headers, body, told, mcp: heard.mcp };
}

type Heard = Pick<Allowed, 'body' | 'mcp'>;

function readBody({ gateway, request, route, proof }: Hearing): Promise<Uint8Array | undefined | Refusal> {
  return readCheckedBody(request, proof, route.config.max_body ?? gateway.config.limits.max_body);
}

/** The last step, which alone changes anything: it spends from the limits and uses up the signature, or does neither. */
async function commit({ gateway, request, proof, charges }: Hearing): Promise<Refusal | undefined> {
  const takeBack = charges.length > 0 ? await spend(gateway.services.shortLived, charges) : undefined;
  if (takeBack instanceof Refusal) return takeBack;
  // Again, since a body can take long enough to arrive for a revocation to overtake it.
  const refusal = refuseIfRevoked(gateway, proof) ?? (await claimOnce(gateway, proof, request.holder));
  if (refusal) await takeBack?.();
  return refusal;
}

async function hearHttp(hearing: Hearing): Promise<Heard | Refusal> {
  const { request, route, proof, action, policies } = hearing;
  const readsArgs =
    policies.some((policy) => policy.readsArgs) || proof.restriction?.readsArgs || limitsReadArgs(route.config.limits);
  const isDigested = proof.checkBody !== undefined || request.headers.has('content-digest');
  const needsBody = readsArgs || isDigested || signsUpstreamRequest(route.config);
  const body = needsBody ? await readBody(hearing) : undefined;
  if (body instanceof Refusal) return body;
  const args = readsArgs ? readArgs(action.headers, body) : UNREAD_ARGS;
  return args instanceof Refusal ? args : (judgeAction(hearing, action, args) ?? (await commit(hearing)) ?? { body });
}

async function hearMcp(hearing: Hearing, route: McpRoute): Promise<Heard | Refusal> {
  const { request, action } = hearing;
  const body = checkTransport(action, request.body.present) ?? (await readBody(hearing)) ?? BODY_WITHHELD;
  if (body instanceof Refusal) return body;
  const { message, fault } = request.method === 'POST' ? readMessage(action.headers, body) : {};
  const isPadded = message?.method === 'subscriptions/listen' && body.length > MAX_LISTEN_BYTES;
  if (isPadded) return bodyTooLarge(MAX_LISTEN_BYTES);
  const judged = fault ?? (await judgeMcp(hearing, route, message));
  // Only an action that was judged leaves its arguments in the findings.
  const spendsNothing = hearing.proof.isSpentByActionsOnly && !hearing.findings.args;
  const due = spendsNothing ? { ...hearing, proof: { ...hearing.proof, singleUse: [] } } : hearing;
  const mcp = judged instanceof Refusal ? judged : ((await commit(due)) ?? judged);
  return mcp instanceof Refusal ? inMcpTerms(mcp, message, isStateless(action.headers, message)) : { body, mcp };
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

import { judgeBundle } from '../bundles/judge.js';
import type { AuthenticationContext, Proof } from '../callers/context.js';
import type { Action } from '../model/action.js';
import { ANONYMOUS, type Caller } from '../model/caller.js';
import { Refusal, refuse } from '../model/refusal.js';
import { splitTarget } from '../model/request.js';
import type { Policy } from '../policy/policy.js';
import type { RequestPath } from '../routing/request-path.js';
import { forwardableHeaders } from '../upstream/headers.js';
import type { RequestContext } from './context.js';
import { BODY_WITHHELD, hearHttp, hearMcp } from './protocols/http.js';
import { askForMore } from './responses/challenges.js';
import type { Route } from './runtime/gateway.js';
import type { Match } from './runtime/router.js';
import type { AuthorizationContext } from './stages/authorize.js';
import type { Allowed } from './verdict.js';

const NO_WEBSOCKET = refuse('route.no_websocket', 'This route takes no WebSocket.');
const NO_POLICY = { reason: 'request.allowed', detail: 'The caller is accepted, and no policy applies.' };
const APPROVED = { reason: 'approval.satisfied', detail: 'The policy held this action, and it has been approved.' };

/** All that follows authentication on a route: kind, bundle, scopes, digest, the token's own terms, policy, approval, limits, claim. */
export async function judgeRoute(
  context: RequestContext,
  match: Match<Route>,
  path: RequestPath,
  given: Proof,
  authentication: AuthenticationContext,
): Promise<Allowed | Refusal> {
  const { gateway, request, trace } = context;
  const { route } = match;
  const { accept, scopes, signing, websocket } = route.config;

  const caller = admit(given.caller, route);
  const proof = caller === given.caller ? given : { ...given, restriction: undefined };
  trace.caller = caller;
  if (!accept.includes(caller.kind)) return askForMore(gateway, authentication, caller, scopes);
  if (!websocket && request.headers.get('upgrade')?.toLowerCase().includes('websocket')) return NO_WEBSOCKET;

  const described = describeAction(context, match, path, caller, authentication.now);
  const grant = route.bundle && judgeBundle(route.bundle, described);
  if (grant instanceof Refusal) return grant;
  const routeTier = described.riskTier ?? grant?.risk;
  const riskTier = proof.restriction?.riskTier?.(routeTier) ?? routeTier;
  const action = riskTier === described.riskTier ? described : { ...described, riskTier };
  trace.requiredKeyBinding = grant?.requiredKeyBinding;
  const barred = proof.restriction?.checkRoute?.(action);
  if (barred) return barred;
  if (!scopes.every((scope) => caller.scopes.includes(scope)))
    return askForMore(gateway, authentication, caller, scopes);
  if (signing === 'all' && request.body.present && request.body.withheld) return BODY_WITHHELD;

  const policies = [grant?.policy, route.policy].filter((policy): policy is Policy => policy !== undefined);
  const { target, isProxied, polled } = context;
  const hearing: AuthorizationContext = {
    gateway,
    request,
    target,
    trace,
    isProxied,
    polled,
    route,
    proof,
    authentication,
    action,
    policies,
    charges: [],
  };
  const heard = await (route.mcp ? hearMcp(hearing, route.mcp) : hearHttp(hearing));
  if (heard instanceof Refusal) return heard;

  const { decision } = trace;
  const { reason, detail } = trace.approval ? APPROVED : (decision ?? NO_POLICY);
  const type = trace.approval || !decision || decision.decision === 'allow' ? 'allow' : 'warn';
  const body = request.body.present ? heard.body : undefined;
  const extraHeaders = proof.restriction?.upstreamHeaders?.(trace.action ?? action);
  const headers = heard.isModified
    ? action.headers.filter((name) => !/^(content-|repr-)?digest$|^content-md5$/.test(name))
    : action.headers;
  return { type, reason, detail, route, caller, target, headers, body, extraHeaders, mcp: heard.mcp };
}

/** A sound credential that an open route has no use for makes its bearer no worse off than having none. */
function admit(caller: Caller, { config: { accept, scopes } }: Route): Caller {
  return accept.includes(caller.kind) || !accept.includes('anonymous') || scopes.length > 0 ? caller : ANONYMOUS;
}

function describeAction(
  context: RequestContext,
  { route, params }: Match<Route>,
  path: RequestPath,
  caller: Caller,
  time: number,
): Action {
  const { id, tool = id, resource, risk_tier: riskTier } = route.config;
  return {
    caller,
    tool,
    resource:
      resource?.replace(/\{([^}]*)\}/g, (_placeholder, name: string) => params.get(name) ?? '') ??
      context.gateway.config.resource + path.decoded,
    riskTier,
    time,
    method: context.request.method,
    path: path.decoded,
    segments: path.segments,
    params,
    query: splitTarget(context.target).query,
    sentHeaders: context.request.headers,
    headers: forwardableHeaders(context.request.headers, route.config),
  };
}

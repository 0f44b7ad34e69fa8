import { Refusal } from '../model/refusal.js';
import type { Request } from '../model/request.js';
import type { AuthorizationContext, EntryPoint } from './context.js';
import type { Extension } from './endpoints/endpoint.js';
import { formatRefusal, internalError } from './responses/refusals.js';
import type { Gateway } from './runtime/gateway.js';
import { allow } from './stages/allow.js';
import { authenticate, authenticationContextOf } from './stages/authenticate.js';
import { authorize } from './stages/authorize.js';
import { authorizationContextOf, checkBundle, checkCaller, checkScopes } from './stages/check-access.js';
import { checkRevocation } from './stages/check-revocation.js';
import { commit } from './stages/commit.js';
import { matchEndpoint } from './stages/match-endpoint.js';
import { checkRoute, matchRoute, parseTarget } from './stages/match-route.js';
import { readPayload } from './stages/read-payload.js';
import { resolveApproval } from './stages/resolve-approval.js';
import type { Allowed, DecisionTrace, Outcome, Verdict } from './verdict.js';

export interface DecideOptions {
  /** The default is `library`. */
  readonly entryPoint?: EntryPoint;
  readonly extension?: Extension | undefined;
}

/**
 * Judges one request, and forwards nothing. It never rejects: an exception is a bug, and refuses the request.
 *
 * The stages are called in order by the two functions below. Each takes values and returns a value or a `Refusal`.
 * Only this file writes to the trace, and no stage reads it.
 */
export async function decide(gateway: Gateway, request: Request, options: DecideOptions = {}): Promise<Verdict> {
  const trace: DecisionTrace = {};
  try {
    const outcome = await decideWhoCalls(gateway, request, options, trace);
    return { outcome: outcome instanceof Refusal ? await formatRefusal(gateway, outcome, trace) : outcome, trace };
  } catch (error) {
    return { outcome: internalError(error), trace };
  }
}

/** The stages that find out what is called, and by whom. */
async function decideWhoCalls(
  gateway: Gateway,
  request: Request,
  { entryPoint = 'library', extension }: DecideOptions,
  trace: DecisionTrace,
): Promise<Outcome> {
  const context = parseTarget(gateway, request, entryPoint);
  if (context instanceof Refusal) return context;

  const match = matchEndpoint(context, extension) ?? matchRoute(context);
  if (match instanceof Refusal) return match;
  if (match.type === 'public-endpoint') return match.answer(context);

  if (match.type === 'route') {
    trace.route = match.route;
    const refusalOrPreflight = checkRoute(context, match);
    if (refusalOrPreflight) return refusalOrPreflight;
  }

  const authentication = authenticationContextOf(context, match);
  trace.authentication = authentication;
  const proof = await authenticate(gateway, authentication);
  if (proof instanceof Refusal) return proof;
  trace.proof = proof;
  trace.caller = proof.caller;

  const revoked = checkRevocation(gateway, proof);
  if (revoked) return revoked;

  if (match.type === 'route') {
    return await decideWhatRuns(authorizationContextOf(context, match, proof, authentication), trace);
  }

  const answer = await match.answer(context, proof, authentication);
  if (answer instanceof Refusal || answer.type === 'answer') return answer;

  // A poll has found its request approved. That request is judged again, with a trace of its own.
  const { approval, held } = answer;
  const heldTrace = { route: held.route, authentication };
  trace.polled = { approvalId: approval.id, request: held.request, trace: heldTrace };
  return decideWhatRuns(held, heldTrace);
}

/** The stages that judge what a proved caller asks of a route. HTTP and MCP both take this path. */
async function decideWhatRuns(identified: AuthorizationContext, trace: DecisionTrace): Promise<Allowed | Refusal> {
  trace.caller = identified.action.caller;
  const unaccepted = checkCaller(identified);
  if (unaccepted) return unaccepted;

  const context = checkBundle(identified);
  if (context instanceof Refusal) return context;
  trace.requiredKeyBinding = context.requiredKeyBinding;

  const outOfScope = checkScopes(context);
  if (outOfScope) return outOfScope;

  const payload = await readPayload(context);
  if (payload instanceof Refusal) return payload;
  trace.payload = payload;
  trace.action = payload.summary;

  const actions = await payload.readActions();
  if (actions instanceof Refusal) return actions;

  let authorization = await authorize(context, actions);
  Object.assign(trace, authorization.judged);
  if (authorization.refusal) return authorization.refusal;

  const grant = await resolveApproval(context, payload, authorization);
  if (grant instanceof Refusal) return grant;

  // A reviewer's arguments are judged like the caller's own, so an approval never gets past a denial.
  // If the policy holds them again, the reviewer's approval stands.
  if (grant?.modifiedBody) {
    const modifiedActions = await payload.readActions(grant.modifiedBody);
    if (modifiedActions instanceof Refusal) return modifiedActions;
    authorization = await authorize(context, modifiedActions);
    Object.assign(trace, authorization.judged);
    if (authorization.refusal) return authorization.refusal;
  }

  const committed = await commit(context, authorization, grant);
  trace.approval = committed.approval;
  return committed.refusal ?? allow(context, payload, authorization, grant, committed);
}

import { exactJson } from '../../approvals/arguments.js';
import { limitsReadArgs } from '../../config/limit-schema.js';
import { spend } from '../../limits/limits.js';
import { asElicitation, contextIn, essentialParams, opensUrls } from '../../mcp/approval.js';
import type { McpForwarding } from '../../mcp/forward.js';
import { type McpMessage, readMessage } from '../../mcp/message.js';
import { isStateless } from '../../mcp/param-headers.js';
import { asMcpError } from '../../mcp/refusals.js';
import type { McpRoute } from '../../mcp/route.js';
import { checkTransport } from '../../mcp/transport.js';
import { Refusal, refuse } from '../../model/refusal.js';
import { readArgs, UNREAD_ARGS } from '../../policy/args.js';
import { signsUpstreamRequest } from '../../upstream/inject/registry.js';
import { claimOnce, readCheckedBody, refuseIfRevoked } from '../context.js';
import { bodyTooLarge } from '../plain-request.js';
import { APPROVALS_PATH, POLICY_CHANGED } from '../responses/approvals.js';
import { type AuthorizationContext, judgeAction } from '../stages/authorize.js';
import { type ApprovalGrant, type ApprovalInput, resolveApproval } from '../stages/resolve-approval.js';
import { type Allowed, undo } from '../verdict.js';
import { judgeMcp } from './mcp.js';

const MAX_LISTEN_BYTES = 64 * 1024;

export const BODY_WITHHELD: Refusal = refuse(
  'body.unavailable',
  'This route verifies every body, and the proxy in front withholds it.',
);

export interface Heard extends Pick<Allowed, 'body' | 'mcp'> {
  /** The body is a reviewer's, and no longer the caller's. */
  readonly isModified?: boolean;
}

/** Judges what an HTTP request asks for, gets it approved if need be, and commits to it. */
export async function hearHttp(hearing: AuthorizationContext): Promise<Heard | Refusal> {
  const { request, route, proof, action, policies } = hearing;
  const readsArgs =
    policies.some((policy) => policy.readsArgs) || proof.restriction?.readsArgs || limitsReadArgs(route.config.limits);
  const isDigested = proof.checkBody !== undefined || request.headers.has('content-digest');
  const needsBody = readsArgs || isDigested || signsUpstreamRequest(route.config);
  const judge = (body: Uint8Array | undefined): Refusal | undefined => {
    const args = readsArgs ? readArgs(action.headers, body) : UNREAD_ARGS;
    return args instanceof Refusal ? args : judgeAction(hearing, action, args);
  };
  const read = needsBody ? await readBody(hearing) : undefined;
  if (read instanceof Refusal) return read;
  const refusal = judge(read);
  // A held request runs once and as approved, even if the policy would by now let it through.
  if (hearing.polled) hearing.held ??= hearing.trace.decision;
  if (hearing.polled && !hearing.held) return refusal ?? POLICY_CHANGED;
  if (refusal || !hearing.held) return refusal ?? (await commit(hearing)) ?? { body: read };

  const body = needsBody ? read : await readBody(hearing);
  if (body instanceof Refusal) return body;
  const clearance = await clear(hearing, { body, context: request.headers.get('countersign-context') }, judge);
  if (clearance instanceof Refusal) return clearance;
  return (await commit(hearing, clearance)) ?? { body: clearance.body ?? body, isModified: !!clearance.body };
}

/** The same for one MCP message, whose refusal is put in MCP's own terms. */
export async function hearMcp(hearing: AuthorizationContext, route: McpRoute): Promise<Heard | Refusal> {
  const { request, action } = hearing;
  const body = checkTransport(action, request.body.present) ?? (await readBody(hearing)) ?? BODY_WITHHELD;
  if (body instanceof Refusal) return body;
  const { message, fault } = request.method === 'POST' ? readMessage(action.headers, body) : {};
  const isPadded = message?.method === 'subscriptions/listen' && body.length > MAX_LISTEN_BYTES;
  if (isPadded) return bodyTooLarge(MAX_LISTEN_BYTES);
  const mcp = fault ?? (await judgeMcp(hearing, route, message));
  const stateless = isStateless(action.headers, message);
  if (mcp instanceof Refusal) return asMcpError(mcp, message, stateless);

  const clearance = hearing.held && message && (await clearMessage(hearing, route, message, body));
  // Only an action that was judged leaves its arguments in the findings.
  const spendsNothing = hearing.proof.isSpentByActionsOnly && !hearing.trace.args;
  const due = spendsNothing ? { ...hearing, proof: { ...hearing.proof, singleUse: [] } } : hearing;
  const refusal = clearance instanceof Refusal ? clearance : await commit(due, clearance);
  if (refusal)
    return (message && (await elicit(hearing, mcp, message, refusal))) ?? asMcpError(refusal, message, stateless);
  const modified = (clearance as ApprovalGrant | undefined)?.body;
  return { body: modified ?? body, mcp, isModified: !!modified };
}

function clearMessage(
  hearing: AuthorizationContext,
  route: McpRoute,
  message: McpMessage,
  body: Uint8Array,
): Promise<ApprovalGrant | Refusal> {
  const { headers } = hearing.action;
  const context = contextIn(message) ?? hearing.request.headers.get('countersign-context');
  const plea = { body, context, essence: `${message.method} ${exactJson(essentialParams(message))}` };
  return clear(hearing, plea, async (modified) => {
    const { message: changed, fault } = readMessage(headers, modified);
    const judged = fault ?? (await judgeMcp(hearing, route, changed));
    return judged instanceof Refusal ? judged : undefined;
  });
}

async function elicit(
  hearing: AuthorizationContext,
  mcp: McpForwarding,
  message: McpMessage,
  refusal: Refusal,
): Promise<Refusal | undefined> {
  const { approval_request_id: id, question } = refusal.extras.members ?? {};
  // A question is for the model, which reads only a result.
  if (refusal.reason !== 'approval.pending' || question) return undefined;
  const { headers } = hearing.action;
  const stateless = isStateless(headers, message);
  const session = headers.get('mcp-protocol-version') === '2025-11-25' ? headers.get('mcp-session-id') : undefined;
  const canOpen = stateless
    ? opensUrls(message)
    : session && (await mcp.ownership.opensUrls(session).catch(() => false));
  const url = `${hearing.gateway.config.resource}${APPROVALS_PATH}/${id}/status`;
  return canOpen ? asElicitation(refusal, message, stateless, url) : undefined;
}

/** A reviewer's arguments are judged like the caller's own, so an approval never gets past a denial or a token's terms. */
async function clear(
  hearing: AuthorizationContext,
  plea: ApprovalInput,
  judge: (body: Uint8Array) => Promise<Refusal | undefined> | Refusal | undefined,
): Promise<ApprovalGrant | Refusal> {
  const clearance = await resolveApproval(hearing, hearing.held as NonNullable<AuthorizationContext['held']>, plea);
  if (clearance instanceof Refusal || !clearance.body) return clearance;
  hearing.charges.length = 0;
  return (await judge(clearance.body)) ?? clearance;
}

function readBody({ gateway, request, route, proof }: AuthorizationContext): Promise<Uint8Array | undefined | Refusal> {
  return readCheckedBody(request, proof, route.config.max_body ?? gateway.config.limits.max_body);
}

/** The last step: it spends from the limits, and uses up the signature and then the approval. */
async function commit(
  { gateway, request, proof, charges, trace }: AuthorizationContext,
  clearance?: ApprovalGrant,
): Promise<Refusal | undefined> {
  const { evidence, shortLived } = gateway.services;
  const takeBack = evidence.checkAvailable() ?? (charges.length > 0 ? await spend(shortLived, charges) : undefined);
  if (takeBack instanceof Refusal) return takeBack;
  if (takeBack) trace.undo.push(takeBack);
  // Again, since a body can take long enough to arrive for a revocation to overtake it.
  let refusal = refuseIfRevoked(gateway, proof);
  if (proof.singleUse.length > 0) refusal ??= await claimOnce(gateway, proof, request.holder);
  if (clearance) refusal ??= await clearance.reserve();
  if (refusal) await undo(trace);
  return refusal;
}

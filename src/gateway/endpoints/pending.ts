import { type Approval, UNDECIDED } from '../../approvals/approval.js';
import { ownerOf } from '../../approvals/fingerprint.js';
import { type Result, resultOf } from '../../approvals/results.js';
import type { AuthenticationContext, AuthRequirements, Proof } from '../../callers/context.js';
import { messageOf, Refusal, refuse } from '../../model/refusal.js';
import { splitTarget } from '../../model/request.js';
import { type RequestPath, readPath } from '../../routing/request-path.js';
import type { Upstream } from '../../upstream/upstreams.js';
import { asText } from '../../util/json.js';
import { claimOnce, type RequestContext, withProof } from '../context.js';
import { judgeRoute } from '../judge-route.js';
import { plainRequest } from '../plain-request.js';
import { record, recordFailure } from '../recording/record.js';
import { problemAnswer } from '../responses/answers.js';
import { deferred, deniedRefusal } from '../responses/approvals.js';
import { storeFailure, withAnswer } from '../stages/resolve-approval.js';
import { type Allowed, type Answered, newFindings } from '../verdict.js';
import { readParameters } from './parameters.js';

const REQUIREMENTS: AuthRequirements = { accept: ['aauth-agent', 'aauth-person', 'aauth-auth'], signing: 'writes' };

const UNKNOWN = refuse('approval.unknown', 'This caller has no such request for approval.');
const GONE = refuse('approval.gone', 'This request has been carried out, and its answer given.');
const LOST = refuse('approval.result_lost', 'The request was sent, but its answer was lost. It is not sent again.');

/** AAuth's pending URL. The first poll after the approval runs the held request, and later ones get its result. */
export function poll(context: RequestContext, { segments }: RequestPath): Promise<Answered | Refusal> {
  const { gateway, request } = context;
  const answer = async (proof: Proof, authentication: AuthenticationContext): Promise<Answered | Refusal> => {
    let approval = await gateway.services.approvals.find('id', segments[2] as string);
    const { key, kind } = approval?.held.caller ?? {};
    const isOwn = kind?.startsWith('aauth-') && (approval?.owner === ownerOf(proof.caller) || key === proof.caller.key);
    if (!approval || !isOwn || approval.held.mcpMethod !== undefined || !context.isProxied) return UNKNOWN;
    if (request.method === 'POST') {
      const parameters = await readParameters(context, proof);
      if (parameters instanceof Refusal) return parameters;
      const text = asText(parameters.clarification_response);
      const refusal = text
        ? await claimOnce(gateway, proof)
        : refuse('invalid_request', '"clarification_response" is missing.');
      if (refusal) return refusal;
      approval = await withAnswer(gateway, approval, text);
    } else if (approval.status === 'approved') return run(context, approval, proof, authentication);
    return report(context, approval);
  };
  return withProof(context, REQUIREMENTS, (proof, authentication) => answer(proof, authentication).catch(storeFailure));
}

async function report({ gateway, request }: RequestContext, approval: Approval): Promise<Answered | Refusal> {
  const { status, id, use } = approval;
  const { approvals, clock } = gateway.services;
  if (status === 'denied') return deniedRefusal(approval, 'denied');
  if (status === 'expired') return refuse('expired', 'Nobody approved this in time, or the approval went unused.');
  if (status === 'used') {
    const stored = await approvals.stored.result(id);
    if (use?.resultBy === undefined || (stored && gateway.trust.strict)) return GONE;
    if (stored) return answered(JSON.parse(stored), id);
    if (clock() > use.resultBy) return LOST;
  }
  return deferred(approval, gateway.config.resource, request.headers.get('aauth-capabilities'));
}

function answered({ status, headers, body }: Result, id: string): Answered {
  const audit = { reason: 'approval.result_given', detail: `The result of ${id}.` };
  return { type: 'answer', answer: { status, headers, body: Buffer.from(body, 'base64') }, audit };
}

/** The held request is judged afresh, as if the poller had just sent it. */
async function run(
  poller: RequestContext,
  approval: Approval,
  proof: Proof,
  authentication: AuthenticationContext,
): Promise<Answered | Refusal> {
  const { gateway } = poller;
  const { method, target, headers, body = '' } = approval.held;
  const path = readPath(splitTarget(target).path) as RequestPath;
  const match = gateway.router.match(method, path);
  if (match instanceof Refusal) return match;
  if (match.route.config.id !== approval.routeId || !match.route.upstream || match.route.mcp) return UNKNOWN;

  const request = plainRequest(method, target, headers, Buffer.from(body, 'base64'));
  const trace = { ...newFindings(authentication.dialect), route: match.route };
  const context = { gateway, request, target, trace, isProxied: true, polled: approval };
  const judged = await judgeRoute(context, match, path, proof, { ...authentication, requirements: match.route.config });
  const { outcome } = await record(gateway, request, { outcome: judged, trace });
  if (outcome instanceof Refusal) return outcome;

  const result = await forward(context, outcome as Allowed);
  await gateway.services.approvals.stored.putResult(approval.id, JSON.stringify(result)).catch((error: unknown) => {
    gateway.services.log.warn('the result of an approved request was not stored', { cause: messageOf(error) });
  });
  return answered(result, approval.id);
}

/** It runs to its end even if the poller hangs up. */
async function forward(
  { gateway, request }: RequestContext,
  { route, caller, target, headers, body, extraHeaders }: Allowed,
): Promise<Result> {
  const { connect, response, idle } = route.config.timeouts;
  const forwardRequest = {
    requestId: request.id,
    method: request.method,
    clientAddress: undefined,
    caller,
    target,
    headers,
    body,
    extraHeaders,
  };
  const reply = await (route.upstream as Upstream).call(
    forwardRequest,
    AbortSignal.timeout(Math.min(connect + response + idle, 2 ** 31 - 1)),
  );
  const result = reply instanceof Refusal ? reply : await resultOf(reply).catch(() => LOST);
  if (!(result instanceof Refusal)) return result;
  recordFailure(gateway, request.id, result, route.config.id);
  const problem = problemAnswer(result, request.id);
  return { ...problem, body: Buffer.from(problem.body).toString('base64') };
}

const STATES: Readonly<Record<string, string>> = {
  approved: 'It is approved. Go back to your agent and continue.',
  used: 'It was approved and has been carried out.',
  denied: 'It was denied.',
  expired: 'It has expired.',
};

/** What an MCP client shows to its user, who has no credential. It tells how things stand and nothing of the action. */
export async function statusPage({ gateway }: RequestContext, { segments }: RequestPath): Promise<Answered | Refusal> {
  const approval = await gateway.services.approvals.find('id', segments[2] as string).catch(storeFailure);
  if (!approval || approval instanceof Refusal) return approval ?? UNKNOWN;
  const isWaiting = UNDECIDED.includes(approval.status);
  const headers = {
    'Content-Type': 'text/plain; charset=utf-8',
    'Cache-Control': 'no-store',
    ...(isWaiting && { Refresh: '3' }),
  };
  const body = `Request ${approval.id}\n\n${STATES[approval.status] ?? 'A reviewer has been asked. This page refreshes by itself.'}\n`;
  return { type: 'answer', answer: { status: 200, headers, body } };
}

import type { Event } from '../../evidence/chain.js';
import { recordFacts } from '../../evidence/facts.js';
import { REDACTED } from '../../evidence/redaction.js';
import { Refusal, refuse } from '../../model/refusal.js';
import { isRead, type Request, splitTarget } from '../../model/request.js';
import { credentialsFor } from '../../upstream/inject/registry.js';
import type { Gateway } from '../runtime/gateway.js';
import { undo, type Verdict } from '../verdict.js';
import { type ConnectionInfo, logDecision, type Summary, summarise } from './decision-log.js';
import { observe } from './detectors.js';

/** Puts a verdict into evidence and the log. Gives the one to act on, which is a refusal if the record is not safe. */
export async function record(
  gateway: Gateway,
  request: Request,
  given: Verdict,
  connection: ConnectionInfo = {},
): Promise<Verdict> {
  const said = summarise(given);
  if (!said) return given;
  const { evidence } = gateway.services;
  const { outcome, trace } = given;
  let verdict = given;
  if (!isUnauthenticatedRefusal(given) || !evidence.tallies(trace.route?.config.id, said.reason)) {
    evidence.note(decisionEvent(gateway, request, given, said, connection));
  }
  const changesState = !isRead(request.method) || request.headers.has('upgrade') || trace.approval !== undefined;
  const lapse = !(outcome instanceof Refusal) && (changesState || evidence.isBehind) && (await evidence.flush());
  if (lapse) {
    verdict = { outcome: lapse, trace };
    recordFailure(gateway, request.id, lapse, trace.route?.config.id);
    await undo(trace);
  }
  try {
    await logDecision(gateway, request, verdict, connection);
  } catch (error) {
    // It will not be forwarded, so it must neither stand as done nor cost an approval.
    if (!(verdict.outcome instanceof Refusal)) {
      recordFailure(gateway, request.id, refuse('gateway.error', 'It could not be logged.'), trace.route?.config.id);
      await undo(trace);
    }
    throw error;
  }
  observe(gateway, verdict);
  return verdict;
}

/** Says of a request that was recorded as allowed that it was not carried out, or not to its end. */
export function recordFailure({ services }: Gateway, requestId: string, { reason }: Refusal, routeId?: string): void {
  services.evidence.note({ type: 'failure', request_id: requestId, reason_code: reason, route_id: routeId });
}

/** Anyone can cause any number of these. */
function isUnauthenticatedRefusal({ outcome, trace: { caller } }: Verdict): boolean {
  if (!(outcome instanceof Refusal)) return false;
  if (!caller || caller.kind === 'anonymous') return true;
  return ['signature.replayed', 'evidence.unavailable'].includes(outcome.reason);
}

/** Its keys are in order, which saves sorting them on every request. */
function decisionEvent(
  gateway: Gateway,
  request: Request,
  { outcome, trace }: Verdict,
  said: Summary,
  connection: ConnectionInfo,
): Event {
  const { redaction } = gateway;
  const { route, caller, action, args, policies, decision, approval } = trace;
  const hidesPath = route !== undefined && redaction.hidesPathOf(route.config.id);
  const isRefused = outcome instanceof Refusal;
  const own = trace.decisions?.length === 2 ? trace.decisions : undefined;
  return {
    approval,
    at: '',
    chain: '',
    client_address: connection.clientAddress,
    credentials: !isRefused && route && caller ? credentialsFor(route.config, caller) : undefined,
    decision: decision?.decision,
    detail: outcome instanceof Refusal || outcome.type === 'answer' ? redaction.text(said.detail) : undefined,
    facts: action && args && policies && recordFacts(action, args, policies, redaction),
    issuer: caller?.issuer,
    jti: caller?.tokenId,
    key: caller?.key,
    kind: caller?.kind,
    mcp_method: redaction.text(action?.mcpMethod),
    method: request.method,
    mission_id: caller?.missionId,
    outcome: said.outcome,
    path: hidesPath ? REDACTED : redaction.text(action?.path ?? splitTarget(request.target).path),
    policies: own?.map(({ decision, policyHash, policyId, rule }) => ({
      decision,
      policy_hash: policyHash,
      policy_id: policyId,
      rule,
    })),
    policy_hash: decision?.policyHash,
    policy_id: decision?.policyId,
    prev: '',
    reason_code: said.reason,
    request_id: request.id,
    resource: hidesPath && !route?.mcp ? REDACTED : redaction.text(action?.resource),
    resources: trace.resources?.map((resource) => redaction.text(resource)),
    risk_tier: action?.riskTier,
    route_id: route?.config.id,
    rule: decision?.rule,
    seq: 0,
    status: isRefused ? outcome.status : undefined,
    subject: caller?.subject,
    tool: redaction.text(action?.tool),
    type: 'decision',
  };
}

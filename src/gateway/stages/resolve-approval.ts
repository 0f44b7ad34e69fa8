import { hash } from 'node:crypto';
import type { Approval, HeldRequest } from '../../approvals/approval.js';
import type { ApprovalDraft } from '../../approvals/approvals.js';
import { withArguments } from '../../approvals/arguments.js';
import { boundHeaders, digestOf, ownerOf, sortedLines } from '../../approvals/fingerprint.js';
import { readSignedApproval, reserveUse } from '../../approvals/treeship.js';
import { messageOf, Refusal, refuse } from '../../model/refusal.js';
import type { PolicyDecision } from '../../policy/evaluate.js';
import type { JsonObject } from '../../util/json.js';
import { bodyTooLarge } from '../plain-request.js';
import { deferred, deniedRefusal, POLICY_CHANGED, pendingRefusal } from '../responses/approvals.js';
import type { Gateway } from '../runtime/gateway.js';
import type { AuthorizationContext } from './authorize.js';

export const MAX_HELD_BYTES: number = 256 * 1024;
export const MAX_NOTE_LENGTH = 2000;
/** A front proxy that checks one request twice does so within this time. */
const RECHECK_MS = 60_000;

/** Leave to go on, once it has been reserved. */
export interface ApprovalGrant {
  /** With a reviewer's arguments. */
  readonly body?: Uint8Array | undefined;
  /** Uses the approval up. */
  reserve(): Promise<Refusal | undefined>;
}

/** What of a request has to be the same when it comes again, and what else it says to the reviewer. */
export interface ApprovalInput {
  readonly body: Uint8Array | undefined;
  /** In place of the body, where that has parts that differ each time. */
  readonly essence?: string | undefined;
  readonly context?: string | undefined;
}

export function storeFailure(error: unknown): Refusal {
  return refuse('store.unavailable', 'Approvals cannot be reached just now.', { cause: messageOf(error) });
}

/** For an action that the policy holds: finds its approval, or else asks for one. */
export async function resolveApproval(
  hearing: AuthorizationContext,
  decision: PolicyDecision,
  plea: ApprovalInput,
): Promise<ApprovalGrant | Refusal> {
  const { gateway, request } = hearing;
  const objection = gateway.services.evidence.checkAvailable();
  if (objection) return objection;
  const grant = request.headers.get('countersign-approval');
  if (grant !== undefined) return byGrant(hearing, grant, plea.body);
  if ((plea.body?.length ?? 0) > MAX_HELD_BYTES) return bodyTooLarge(MAX_HELD_BYTES);
  return byReview(hearing, draftOf(hearing, decision, plea), plea).catch(storeFailure);
}

function draftOf(
  hearing: AuthorizationContext,
  decision: PolicyDecision,
  { body, essence }: ApprovalInput,
): ApprovalDraft {
  const { route, target, policies, trace, request } = hearing;
  const { caller, method, headers, tool, resource, mcpMethod } = trace.action ?? hearing.action;
  const { kind, issuer, subject, key, chain, missionId } = caller;
  const held: HeldRequest = {
    ...{ caller: { kind, issuer, subject, key, chain, missionId }, method, target, tool, resource, mcpMethod },
    headers: headers.raw,
    body: body && Buffer.from(body).toString('base64'),
    policy: { id: decision.policyId, hash: decision.policyHash, rule: decision.rule, reason: decision.reason },
    isProxied: hearing.isProxied,
  };
  const owner = ownerOf(caller);
  const where = [route.config.id, route.config.upstream, tool, resource, policies.map(({ hash }) => hash)];
  const lines = sortedLines(boundHeaders(headers, body !== undefined));
  const what = [method, target, lines, essence ?? (body && hash('sha256', body)), request.headers.has('upgrade')];
  return { held, owner, routeId: route.config.id, fingerprint: digestOf(owner, where, what) };
}

async function byReview(
  hearing: AuthorizationContext,
  draft: ApprovalDraft,
  plea: ApprovalInput,
): Promise<ApprovalGrant | Refusal> {
  const { gateway, request, trace, action, polled } = hearing;
  const { approvals, clock } = gateway.services;
  const found = polled ?? (await approvals.find('open_key', draft.fingerprint));
  if (found && found.fingerprint !== draft.fingerprint) return POLICY_CHANGED;
  const claimed = action.caller.kind === 'actpass' ? action.caller.claims.approval_hash : undefined;
  if (claimed && (found?.status !== 'approved' || found.hash !== claimed)) {
    return refuse(
      'approval.invalid',
      'The passport\'s "approval_hash" is of no unused approval of this caller and action.',
    );
  }
  const holder = request.holder && digestOf(request.holder);
  const used = holder && !found ? await approvals.lastUsed(draft.fingerprint) : undefined;
  const recheck = used?.use &&
    used.use.holder === holder && { key: used.id, expiresAt: Math.ceil(used.use.at + RECHECK_MS), holder };
  // The store lets one holder claim a key only a few times.
  if (used && recheck && (await gateway.services.shortLived.claimOnce(recheck)) === 'claimed') {
    trace.approval = satisfiedBy(used);
    return { reserve: async () => undefined };
  }
  if (found?.status === 'denied') return deniedRefusal(found, 'approval.denied');
  if (found?.status !== 'approved')
    return wait(hearing, draft, found && (await withAnswer(gateway, found, plea.context)));

  const { modified, held } = found;
  const body =
    modified && withArguments(action.headers, plea.body as Uint8Array, held.mcpMethod !== undefined, modified);
  if (body instanceof Refusal || (body && !hearing.isProxied)) {
    return refuse('approval.invalid', "The reviewer's arguments cannot be put into this request.");
  }
  const reserve = async (): Promise<Refusal | undefined> => {
    const { connect, response, idle } = hearing.route.config.timeouts;
    const use = { at: clock(), holder, resultBy: polled && clock() + connect + response + idle };
    const spent = await approvals.move(found, { move: 'use', use, recorded: { request_id: request.id } });
    if (!spent) return polled ? waiting(hearing, found) : wait(hearing, draft, undefined);
    trace.approval = satisfiedBy(spent);
    trace.undo.push(() => approvals.move(spent, { move: 'release', use: undefined }));
    return undefined;
  };
  return { body: body || undefined, reserve: () => reserve().catch(storeFailure) };
}

function satisfiedBy({ id, hash, modified }: Approval): JsonObject {
  return { approval_hash: hash, approval_request_id: id, modified: modified !== undefined };
}

/** Takes the caller's answer, if the reviewer has asked for one. */
export async function withAnswer(
  { services, redaction }: Gateway,
  approval: Approval,
  text: string | undefined,
): Promise<Approval> {
  const note = text?.slice(0, MAX_NOTE_LENGTH);
  const answered =
    note &&
    (await services.approvals.move(approval, { move: 'answer', note, recorded: { note: redaction.text(note) } }));
  return answered || approval;
}

async function wait(
  hearing: AuthorizationContext,
  draft: ApprovalDraft,
  known: Approval | undefined,
): Promise<Refusal> {
  const { config, services } = hearing.gateway;
  const { expires_in: lifetimeMs, webhook } = config.approvals;
  const opened = known ? undefined : await services.approvals.open(draft, lifetimeMs);
  if (opened instanceof Refusal) return opened;
  if (opened && webhook) services.webhook.announce(webhook, opened);
  const approval = known ?? opened ?? (await services.approvals.find('open_key', draft.fingerprint));
  return approval ? waiting(hearing, approval) : storeFailure('it was opened and closed at once');
}

function waiting({ gateway, request, route, action, isProxied }: AuthorizationContext, approval: Approval): Refusal {
  const polls = isProxied && action.caller.kind.startsWith('aauth-') && !route.mcp && !request.headers.has('upgrade');
  return polls
    ? deferred(approval, gateway.config.resource, request.headers.get('aauth-capabilities'))
    : pendingRefusal(approval);
}

function byGrant(hearing: AuthorizationContext, header: string, body: Uint8Array | undefined): ApprovalGrant | Refusal {
  const { gateway, request, route, trace } = hearing;
  const action = trace.action ?? hearing.action;
  const approvers = gateway.approvers.filter(
    ({ routes, issuers }) =>
      routes?.includes(route.config.id) !== false && issuers?.includes(action.caller.issuer) !== false,
  );
  const grant = readSignedApproval(header, approvers, action, body);
  if (grant instanceof Refusal) return grant;
  const reserve = async (): Promise<Refusal | undefined> => {
    const number = await reserveUse(gateway.services.approvals.stored, grant, request.headers.get('idempotency-key'));
    if (number instanceof Refusal) return number;
    trace.approval = {
      ...{ grant_id: grant.id, approver: grant.approver, keyid: grant.keyid, nonce_digest: grant.nonceDigest },
      ...{ use_number: number, max_uses: grant.maxUses, replay_level: 'local-journal' },
      journal: gateway.config.store.postgres ? 'shared' : 'this-gateway',
    };
    return undefined;
  };
  return { reserve: () => reserve().catch(storeFailure) };
}

import { randomBytes } from 'node:crypto';
import type { Evidence } from '../evidence/recorder.js';
import { type Refusal, refuse } from '../model/refusal.js';
import type { ApprovalFilter, ApprovalRow, StoredApprovals } from '../store/approvals.js';
import { type Clock, isoTime } from '../util/time.js';
import { type Approval, type HistoryEntry, MOVES, type Move, wasEscalated } from './approval.js';
import { digestOf } from './fingerprint.js';

const MAX_OPEN = 10_000;
const MAX_OPEN_PER_OWNER = 100;
/** After it expires, a request and its result can still be looked at for this long. */
const KEEP_MS = 86_400_000;

const TOO_MANY = refuse('approval.too_many', 'Too many requests are waiting for approval.', {
  headers: { 'Retry-After': '60' },
});

export type ApprovalDraft = Pick<Approval, 'fingerprint' | 'owner' | 'routeId' | 'held'>;

export interface MoveInput extends Omit<HistoryEntry, 'at'>, Partial<Pick<Approval, 'modified' | 'use' | 'expiresAt'>> {
  /** Extra fields for the move's evidence event. */
  readonly recorded?: object;
}

/** Approval requests, kept in the database that all replicas share. Each method rejects if the database is down. */
export class Approvals {
  readonly stored: StoredApprovals;
  readonly #evidence: Evidence;
  readonly #clock: Clock;

  constructor(stored: StoredApprovals, evidence: Evidence, clock: Clock) {
    this.stored = stored;
    this.#evidence = evidence;
    this.#clock = clock;
  }

  async find(by: 'id' | 'open_key', value: string): Promise<Approval | undefined> {
    const row = await this.stored.find(by, value);
    if (!row) return undefined;
    const isOverdue = row.open_key !== null && row.expires_at <= this.#clock();
    if (!isOverdue) return fromRow(row);
    await this.move(fromRow(row), { move: 'expire' });
    const reread = await this.stored.find(by, value);
    return reread && fromRow(reread);
  }

  async lastUsed(fingerprint: string): Promise<Approval | undefined> {
    const row = await this.stored.lastUsed(fingerprint);
    return row && fromRow(row);
  }

  async list(filter: ApprovalFilter, limit: number, offset: number): Promise<Approval[]> {
    await this.#expireOverdue();
    return (await this.stored.list(filter, limit, offset)).map(fromRow);
  }

  /** Returns undefined if a concurrent request has just opened the same approval. */
  async open(draft: ApprovalDraft, lifetimeMs: number): Promise<Approval | Refusal | undefined> {
    const openForOwner = await this.stored.countOpen(draft.owner);
    const openInTotal = await this.stored.countOpen();
    if (openForOwner >= MAX_OPEN_PER_OWNER || openInTotal >= MAX_OPEN) return TOO_MANY;
    const now = Math.floor(this.#clock());
    const id = `apr_${randomBytes(16).toString('hex')}`;
    const approval: Approval = {
      ...draft,
      version: 1,
      id,
      status: 'pending',
      createdAt: now,
      expiresAt: now + lifetimeMs,
      revision: 0,
      history: [],
    };
    if (!(await this.stored.insert(toRow(approval)))) return undefined;
    this.#recordEvent(approval, { move: 'open' });
    return approval;
  }

  /** Returns undefined if the move is not allowed from the current status, or if a concurrent move came first. */
  async move(
    approval: Approval,
    { move, member, note, recorded, ...changes }: MoveInput,
  ): Promise<Approval | undefined> {
    const { from, to } = MOVES[move];
    if (!from.includes(approval.status)) return undefined;
    const entry: HistoryEntry = { at: isoTime(this.#clock()), move, member, note };
    let { hash } = approval;
    if (to === 'approved') hash ??= `sha256:${digestOf(approval.id, approval.fingerprint, entry, changes.modified)}`;
    const next: Approval = {
      ...approval,
      ...changes,
      status: statusAfter(approval, move, to),
      revision: approval.revision + 1,
      // A release removes its `use` entry, so that the history stays short.
      history: move === 'release' ? approval.history.slice(0, -1) : [...approval.history, entry],
      hash,
    };
    if (!(await this.stored.replace(toRow(next)))) return undefined;
    this.#recordEvent(next, { move, member, ...recorded });
    return next;
  }

  async sweep(): Promise<void> {
    await this.#expireOverdue();
    await this.stored.forget(Math.floor(this.#clock()) - KEEP_MS);
  }

  async #expireOverdue(): Promise<void> {
    for (const row of await this.stored.overdue(Math.floor(this.#clock()))) {
      await this.move(fromRow(row), { move: 'expire' });
    }
  }

  #recordEvent({ id, fingerprint, routeId, status, hash, held: { caller, policy } }: Approval, more: object): void {
    this.#evidence.record({
      type: 'approval',
      route_id: routeId,
      issuer: caller.issuer,
      subject: caller.subject,
      mission_id: caller.missionId,
      approval_request_id: id,
      approval_hash: hash,
      fingerprint,
      status,
      policy_hash: policy.hash,
      ...more,
    });
  }
}

function statusAfter(approval: Approval, move: Move, to: Approval['status']): Approval['status'] {
  if (move === 'answer' && wasEscalated(approval)) return 'escalated';
  // An expired denial stays denied. Expiry only lets the caller ask again.
  return move === 'expire' && approval.status === 'denied' ? 'denied' : to;
}

function toRow(approval: Approval): ApprovalRow {
  const { id, fingerprint, owner, routeId, status, createdAt, expiresAt, revision, history } = approval;
  const isOpen = status !== 'used' && history.at(-1)?.move !== 'expire';
  return {
    id,
    fingerprint,
    owner,
    status,
    revision,
    route_id: routeId,
    created_at: createdAt,
    expires_at: expiresAt,
    open_key: isOpen ? fingerprint : null,
    document: JSON.stringify(approval),
  };
}

function fromRow({ document }: ApprovalRow): Approval {
  const approval: Approval = JSON.parse(document);
  if (approval.version !== 1) throw new Error('a newer release wrote this approval');
  return approval;
}

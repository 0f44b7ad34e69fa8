import type { AuthorityConfig } from '../config/authority-schema.js';
import { parseRecord } from '../evidence/chain-verifier.js';
import { matchingEvents } from '../evidence/ledger.js';
import type { Gateway } from '../gateway/runtime/gateway.js';
import { type Refusal, refuse } from '../model/refusal.js';
import { flagsFor } from './flags.js';
import { type Mission, missions, type Observed } from './missions.js';

const MAX_EVENTS_READ = 200_000;
const REVIEWS_AT_ONCE = 100;
const OUT_OF_SCOPE: readonly unknown[] = ['scope.insufficient', 'passport.constraint_failed'];
/** MCP handshakes and list calls do not count as actions, since an agent would not think to report them. */
const isAction = ({ facts }: Readonly<Record<string, unknown>>): boolean => facts !== undefined;

async function observe({ services: { evidence, ledger } }: Gateway, { id, agentId }: Mission): Promise<Observed> {
  const flushFailure = await evidence.flush();
  if (flushFailure) throw new Error(flushFailure.extras.cause);
  const services = new Set<string>();
  const ownServices = new Set<string>();
  const delegates = new Set<string>();
  const counts = { actions: 0, own_actions: 0, out_of_scope: 0, widenings: 0, busiest_minute: 0 };
  const minute: number[] = [];
  let read = 0;
  for await (const page of matchingEvents(ledger.stored, { mission_id: id })) {
    for (const event of page.map(parseRecord)) {
      if (event.type === 'passport' && event.delegator === agentId) delegates.add(String(event.subject));
      if (event.type !== 'decision') continue;
      if (OUT_OF_SCOPE.includes(event.reason_code)) counts.out_of_scope++;
      if (event.reason_code === 'authority.too_wide' || event.reason_code === 'invalid_scope') counts.widenings++;
      if (event.outcome === 'deny' || !isAction(event)) continue;
      counts.actions++;
      services.add(String(event.route_id));
      if (event.subject === agentId) {
        counts.own_actions++;
        ownServices.add(String(event.route_id));
      }
      if (!event.credentials) continue;
      const at = Date.parse(String(event.at));
      minute.push(at);
      while ((minute[0] as number) - at >= 60_000) minute.shift();
      counts.busiest_minute = Math.max(counts.busiest_minute, minute.length);
    }
    read += page.length;
    if (read >= MAX_EVENTS_READ) {
      // The rest goes unread, so count every event as an action: a huge mission must not look like a small one.
      counts.actions = Math.max(counts.actions, read);
      break;
    }
  }
  return { ...counts, services: [...services], own_services: [...ownServices], delegated_to: [...delegates] };
}

/** Reviews a mission that has ended, and returns its resulting state. */
export async function review(gateway: Gateway, mission: Mission): Promise<Mission> {
  const observed = mission.mode === 'standard' ? undefined : await observe(gateway, mission);
  const flags = observed ? flagsFor(mission, observed, (gateway.config.authority as AuthorityConfig).review) : [];
  const statusIfFlagged = mission.mode === 'enforced' ? 'held' : 'flagged';
  const status = flags.length === 0 ? 'closed' : statusIfFlagged;
  const reviewed = await missions(gateway).change(mission, { status, review: observed && { flags, observed } });
  if (!reviewed) return (await missions(gateway).find({ id: mission.id })) ?? mission;
  const named = { mission_id: mission.id, subject: mission.agentId };
  if (observed) {
    gateway.services.evidence.record({ type: 'review', ...named, status, flags: flags.map(({ type }) => type) });
  }
  return reviewed;
}

/** Reviews missions that have expired, or whose checkout was interrupted. Returns whether that was all of them. */
export async function reviewOverdue(gateway: Gateway, owner?: string): Promise<boolean> {
  const due = await missions(gateway).list(
    { owner, statuses: ['active'], expiredBy: gateway.services.clock() },
    REVIEWS_AT_ONCE,
  );
  for (const mission of due) await review(gateway, mission);
  return due.length < REVIEWS_AT_ONCE;
}

/**
 * Returns a refusal if the agent may not have a new passport. Overdue missions are reviewed first, so that letting a
 * passport expire does not avoid a review.
 */
export async function checkNotBlocked(
  gateway: Gateway,
  agentId: string,
  mode: Mission['mode'],
): Promise<Refusal | undefined> {
  if (mode === 'enforced') await reviewOverdue(gateway, agentId);
  const held = await missions(gateway).find({ owner: agentId, statuses: ['held', 'blocked'] });
  if (!held) return undefined;
  const state = held.status === 'held' ? 'awaits an operator' : 'was not accepted';
  return refuse('authority.blocked', `The review of ${agentId}'s mission ${state}.`, {
    members: { mission_id: held.id },
  });
}

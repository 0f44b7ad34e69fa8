import type { Signer } from '../callers/attempt.js';
import { PASSPORT_TYPE, type WrittenConstraint } from '../callers/kinds/passport.js';
import type { Gateway } from '../gateway/gateway.js';
import { ANONYMOUS } from '../model/caller.js';
import type { JsonObject } from '../model/json.js';
import { type Refusal, refuse } from '../model/refusal.js';
import { isoTime } from '../model/time.js';
import { type Agent, MODES } from './agents.js';
import { type Intent, MAX_MISSION_MS, missions } from './missions.js';
import { blockOn } from './review.js';
import { newId, type Stored, Table } from './table.js';
import { confirmationOf, HOUR_SECONDS, nowInSeconds, revoke, signToken } from './tokens.js';

const USUAL_SECONDS = 900;
export const MAX_IN_MISSION = 1000;
/** A passport travels in a header. */
const MAX_TERMS_LENGTH = 8000;

/** One link of a mission's tree. Its id is the `jti` of its token, however often that is refreshed. */
export interface Passport extends Stored {
  readonly status: 'issued';
  readonly agentId: string;
  readonly missionId: string;
  readonly parentId: string | undefined;
  /** From the first agent to the one that delegated this. */
  readonly delegators: readonly string[];
  /** How many more hops may follow. */
  readonly hopsLeft: number;
  readonly scopes: readonly string[];
  readonly constraints: readonly WrittenConstraint[];
  readonly cnf: JsonObject;
  /** Revoking any of these ends it: the passports above it, and the agent tokens and keys of every link. */
  readonly lineage: { readonly jtis: readonly string[]; readonly keys: readonly string[] };
}

export interface Wish {
  readonly scopes: readonly string[];
  readonly constraints?: readonly WrittenConstraint[] | undefined;
  readonly ttl_seconds?: number | undefined;
}

/** An agent, and the token with which it is shown. */
export interface Holder {
  readonly agent: Agent;
  readonly signer: Signer;
}

export interface Issued {
  readonly token: string;
  readonly jti: string;
  readonly expires_at: string;
  readonly mission_id: string;
}

export function passports(gateway: Gateway): Table<Passport> {
  return new Table(gateway, 'passport', ({ agentId, missionId }) => ({ owner: agentId, mission_id: missionId }));
}

export function stateOf({ services, config }: Gateway, passport: Passport): 'active' | 'revoked' | 'expired' {
  const { id, agentId, missionId, delegators, lineage, createdAt, expiresAt } = passport;
  const holder = {
    ...ANONYMOUS,
    kind: 'passport',
    issuer: config.resource,
    subject: agentId,
    tokenId: id,
    missionId,
  } as const;
  const descent = {
    chain: delegators,
    lineage: { tokenIds: lineage.jtis, keys: lineage.keys },
    claims: { iat: Math.floor(createdAt / 1000) },
  };
  if (services.revocations.against({ ...holder, ...descent })) return 'revoked';
  return expiresAt > services.clock() ? 'active' : 'expired';
}

export function describePassport(gateway: Gateway, passport: Passport): object {
  const { id, agentId, missionId, parentId, delegators, scopes, constraints, createdAt, expiresAt } = passport;
  return {
    ...{
      jti: id,
      agent_id: agentId,
      mission_id: missionId,
      parent_jti: parentId,
      depth: delegators.length,
      scopes,
      constraints,
    },
    ...{ status: stateOf(gateway, passport), issued_at: isoTime(createdAt), expires_at: isoTime(expiresAt) },
  };
}

function tooWide(wanted: readonly string[], allowed: readonly string[], whose: string): Refusal | undefined {
  const extra = wanted.find((scope) => !allowed.includes(scope));
  return extra === undefined ? undefined : refuse('authority.too_wide', `${whose} does not have the scope ${extra}.`);
}

function expiryFor(
  gateway: Gateway,
  { terms }: Agent,
  seconds = USUAL_SECONDS,
  latest = Number.POSITIVE_INFINITY,
): number {
  return Math.min((nowInSeconds(gateway) + Math.min(seconds, Math.floor(terms.max_lifetime / 1000))) * 1000, latest);
}

/** Its holder's own part of a passport: who, with which key, and what would end it. */
function heldBy(gateway: Gateway, { agent, signer }: Holder, parent: Passport | undefined) {
  const jtis = [...(parent ? [...parent.lineage.jtis, parent.id] : []), signer.caller.tokenId as string];
  const keys = [...new Set([...(parent?.lineage.keys ?? []), agent.key as string, signer.key.thumbprint])];
  const named = { id: newId('psp'), status: 'issued', agentId: agent.id, parentId: parent?.id } as const;
  return { ...named, cnf: confirmationOf(signer), lineage: { jtis, keys }, createdAt: gateway.services.clock() };
}

function signed(gateway: Gateway, passport: Passport, { terms }: Agent, move: string): Issued {
  const { id: jti, agentId, missionId, delegators, scopes, constraints, cnf, lineage, expiresAt } = passport;
  const token = signToken(gateway, PASSPORT_TYPE, {
    ...{
      aud: gateway.config.resource,
      sub: agentId,
      jti,
      exp: expiresAt / 1000,
      cnf,
      scope: scopes.join(' '),
      mission_id: missionId,
    },
    act: delegators.reduce<object | undefined>((act, sub) => ({ sub, act }), undefined),
    ...{
      constraints: constraints.length > 0 ? constraints : undefined,
      lineage,
      agent_name: terms.name,
      owner: terms.owner,
    },
  });
  const issued = { jti, expires_at: isoTime(expiresAt), mission_id: missionId };
  const descent = { delegator: delegators.at(-1), parent_jti: passport.parentId };
  const recorded = { scopes, constraints: gateway.redaction.tree(constraints, 'constraints') };
  gateway.services.evidence.note({ type: 'passport', move, subject: agentId, ...issued, ...descent, ...recorded });
  return { token, ...issued };
}

async function add(gateway: Gateway, draft: Omit<Passport, 'revision'>, agent: Agent, move: string): Promise<Issued> {
  return signed(gateway, (await passports(gateway).add(draft)) as Passport, agent, move);
}

function tooLong(...terms: unknown[]): Refusal | undefined {
  return JSON.stringify(terms).length > MAX_TERMS_LENGTH
    ? refuse('invalid_request', 'These scopes and constraints are too long for a passport.')
    : undefined;
}

/** Begins a mission. */
export async function issue(
  gateway: Gateway,
  holder: Holder,
  wish: Wish,
  intent: Intent | undefined,
): Promise<Issued | Refusal> {
  const { id: agentId, terms } = holder.agent;
  const { scopes, constraints = [] } = wish;
  const mode = terms.accountability;
  const undeclared = mode === 'enforced' && !intent?.services;
  const refusal = undeclared
    ? refuse('invalid_request', 'This agent has to declare an "intent" with its "summary" and "services".')
    : (tooWide(scopes, terms.scopes, 'This agent') ??
      tooLong(scopes, constraints) ??
      (await blockOn(gateway, agentId, mode)));
  if (refusal) return refusal;
  const own = heldBy(gateway, holder, undefined);
  const [missionId, expiresAt, { createdAt }] = [newId('msn'), expiryFor(gateway, holder.agent, wish.ttl_seconds), own];
  const checkpoints = { count: 0, lastAt: createdAt, longestGapMs: 0 };
  await missions(gateway).add({
    id: missionId,
    status: 'active',
    agentId,
    mode,
    intent,
    checkpoints,
    createdAt,
    expiresAt,
  });
  gateway.services.evidence.note({
    type: 'mission',
    mission_id: missionId,
    subject: agentId,
    accountability: mode,
    intent: gateway.redaction.tree(intent, 'intent'),
  });
  return add(
    gateway,
    { ...own, missionId, delegators: [], hopsLeft: terms.delegation_depth, scopes, constraints, expiresAt },
    holder.agent,
    'issue',
  );
}

/** `latest` is the expiry of the very token that delegates. */
export async function delegate(
  gateway: Gateway,
  parent: Passport,
  latest: number,
  child: Holder,
  wish: Wish,
): Promise<Issued | Refusal> {
  const { id, terms } = child.agent;
  const { missionId } = parent;
  const { scopes } = wish;
  const constraints = [...parent.constraints, ...(wish.constraints ?? [])];
  if (parent.hopsLeft === 0) return refuse('authority.too_deep', 'This passport may not be delegated any further.');
  const mission = await missions(gateway).find({ id: missionId });
  if (!mission || MODES.indexOf(terms.accountability) > MODES.indexOf(mission.mode)) {
    return refuse(
      'authority.less_accountable',
      `The child is ${terms.accountability}, and this mission is watched less closely.`,
    );
  }
  const refusal =
    tooWide(scopes, parent.scopes, 'This passport') ??
    tooWide(scopes, terms.scopes, 'The child') ??
    tooLong(scopes, constraints) ??
    (await blockOn(gateway, parent.agentId, 'standard')) ??
    (await blockOn(gateway, id, terms.accountability)) ??
    (await checkRoom(gateway, missionId));
  if (refusal) return refusal;
  const narrowed = { scopes, constraints, hopsLeft: Math.min(parent.hopsLeft - 1, terms.delegation_depth) };
  const expiresAt = expiryFor(gateway, child.agent, wish.ttl_seconds, Math.min(latest, parent.expiresAt));
  const placed = { missionId, delegators: [...parent.delegators, parent.agentId], expiresAt };
  return add(gateway, { ...heldBy(gateway, child, parent), ...narrowed, ...placed }, child.agent, 'delegate');
}

async function checkRoom(gateway: Gateway, missionId: string): Promise<Refusal | undefined> {
  const isFull = (await passports(gateway).count({ mission_id: missionId })) >= MAX_IN_MISSION;
  return isFull ? refuse('authority.full', `A mission has ${MAX_IN_MISSION} passports at most.`) : undefined;
}

const ENDED = refuse('authority.no_passport', 'This agent has no such passport in force.');

/** The agent's passport of this id, if it may be renewed under the agent's terms as they now are. */
export async function renewable(
  gateway: Gateway,
  { id: owner, terms }: Agent,
  id: string,
): Promise<Passport | Refusal> {
  const passport = await passports(gateway).find({ id, owner });
  if (!passport || stateOf(gateway, passport) !== 'active') return ENDED;
  return (
    tooWide(passport.scopes, terms.scopes, 'This agent') ??
    (await blockOn(gateway, owner, terms.accountability)) ??
    passport
  );
}

/** A later token for the same link. It never moves an expiry back, since children may lean on that. */
export async function refresh(
  gateway: Gateway,
  agent: Agent,
  passport: Passport,
  seconds: number | undefined,
): Promise<Issued | Refusal> {
  const { id, parentId, missionId, createdAt } = passport;
  const parent = parentId === undefined ? undefined : await passports(gateway).find({ id: parentId });
  const mission = await missions(gateway).find({ id: missionId });
  if (!mission || (parentId && !parent)) return ENDED;
  const latest =
    parent?.expiresAt ?? Math.floor((Math.min(createdAt, mission.createdAt) + MAX_MISSION_MS) / 1000) * 1000;
  const expiresAt = expiryFor(gateway, agent, seconds, latest);
  const later = (record: Stored): { expiresAt: number } => ({ expiresAt: Math.max(record.expiresAt, expiresAt) });
  const isOn = await missions(gateway).update(missionId, (now) =>
    now.status === 'active' && !now.checkout ? later(now) : undefined,
  );
  const renewed = isOn && (await passports(gateway).update(id, later));
  return renewed ? signed(gateway, { ...renewed, expiresAt }, agent, 'refresh') : ENDED;
}

/** The same terms under a new id and the holder's present key. The old link ends, and all below it. */
export async function rotate(gateway: Gateway, holder: Holder, passport: Passport): Promise<Issued | Refusal> {
  const { parentId, missionId } = passport;
  const parent = parentId === undefined ? undefined : await passports(gateway).find({ id: parentId });
  const refusal = parentId && !parent ? ENDED : await checkRoom(gateway, missionId);
  if (refusal) return refusal;
  await endLink(gateway, passport.id, { by: 'holder', subject: holder.agent.id, mission_id: missionId });
  return add(gateway, { ...passport, ...heldBy(gateway, holder, parent) }, holder.agent, 'rotate');
}

/** For as long as anything that descends from it could be refreshed. */
export function endLink(gateway: Gateway, jti: string, recorded: object): Promise<void> {
  return revoke(
    gateway,
    { target: 'jti', value: jti },
    gateway.services.clock() + MAX_MISSION_MS + HOUR_SECONDS * 1000,
    recorded,
  );
}

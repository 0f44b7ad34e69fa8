import type { WrittenConstraint } from '../callers/kinds/passport/kind.js';
import type { Gateway } from '../gateway/runtime/gateway.js';
import { ANONYMOUS } from '../model/caller.js';
import type { JsonObject } from '../util/json.js';
import { isoTime } from '../util/time.js';
import { type StoredRecord, Table } from './table.js';
import { HOUR_SECONDS, revoke } from './tokens.js';

export const MAX_IN_MISSION = 1000;

/** One node of a mission's tree. Its id is the `jti` of its token, however often that is refreshed or rotated. */
export interface Passport extends StoredRecord {
  readonly status: 'issued';
  readonly agentId: string;
  readonly missionId: string;
  readonly parentId: string | undefined;
  /** The agents that delegated this passport, from the root agent to the parent. */
  readonly delegators: readonly string[];
  /** How many more hops may follow. */
  readonly hopsLeft: number;
  readonly scopes: readonly string[];
  readonly constraints: readonly WrittenConstraint[];
  readonly cnf: JsonObject;
  /** The expiry that its delegator asked for, past which it is not refreshed. */
  readonly notAfter?: number | undefined;
  /** Identifies the tokens issued since the last rotation, so that they can be revoked together. */
  readonly generation: string;
  /**
   * Revoking any token or key listed here ends the passport. `above` has its ancestors, with their agent tokens and
   * keys, and `own` has its holder's.
   */
  readonly above: Lineage;
  readonly own: Omit<Lineage, 'since'>;
}

interface Lineage {
  readonly jtis: readonly string[];
  readonly keys: readonly string[];
  /** When the mission began, in Unix seconds. */
  readonly since: number;
}

export function passports(gateway: Gateway): Table<Passport> {
  return new Table(gateway, 'passport', ({ agentId, missionId }) => ({ owner: agentId, mission_id: missionId }));
}

export function lineageOf({ above, own, generation }: Passport): Lineage {
  return {
    jtis: [...above.jtis, ...own.jtis, generation],
    keys: [...new Set([...above.keys, ...own.keys])],
    since: above.since,
  };
}

export function stateOf({ services, config }: Gateway, passport: Passport): 'active' | 'revoked' | 'expired' {
  const { id, agentId, missionId, delegators, expiresAt } = passport;
  const { jtis: tokenIds, keys, since } = lineageOf(passport);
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
    lineage: { tokenIds, keys },
    claims: { iat: since },
  };
  if (services.revocations.findForCaller({ ...holder, ...descent })) return 'revoked';
  return expiresAt > services.clock() ? 'active' : 'expired';
}

export function describePassport(gateway: Gateway, passport: Passport): object {
  const { id, agentId, missionId, parentId, delegators, scopes, constraints, createdAt, expiresAt } = passport;
  return {
    jti: id,
    agent_id: agentId,
    mission_id: missionId,
    parent_jti: parentId,
    depth: delegators.length,
    scopes,
    constraints,
    status: stateOf(gateway, passport),
    issued_at: isoTime(createdAt),
    expires_at: isoTime(expiresAt),
  };
}

/** A revoked passport cannot be refreshed, so a two-hour revocation outlasts all its descendants. */
export function revokePassport(gateway: Gateway, jti: string, recorded: JsonObject): Promise<void> {
  return revoke(gateway, { target: 'jti', value: jti }, gateway.services.clock() + 2 * HOUR_SECONDS * 1000, recorded);
}

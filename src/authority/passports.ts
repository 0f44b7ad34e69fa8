import type { WrittenConstraint } from '../callers/kinds/passport/kind.js';
import type { Gateway } from '../gateway/runtime/gateway.js';
import { ANONYMOUS } from '../model/caller.js';
import type { JsonObject } from '../util/json.js';
import { isoTime } from '../util/time.js';
import { type Stored, Table } from './table.js';
import { HOUR_SECONDS, revoke } from './tokens.js';

export const MAX_IN_MISSION = 1000;

/** One link of a mission's tree. Its id is the `jti` of its token, however often that is refreshed or rotated. */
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
  /** The expiry that its delegator asked for, past which it is not refreshed. */
  readonly notAfter?: number | undefined;
  /** Stands for its tokens since the last rotation. */
  readonly generation: string;
  /** Revoking any of these ends it: the links above, with their agent tokens and keys, and its holder's own. */
  readonly above: Descent;
  readonly own: Omit<Descent, 'since'>;
}

interface Descent {
  readonly jtis: readonly string[];
  readonly keys: readonly string[];
  /** When the mission began, in Unix seconds. */
  readonly since: number;
}

export function passports(gateway: Gateway): Table<Passport> {
  return new Table(gateway, 'passport', ({ agentId, missionId }) => ({ owner: agentId, mission_id: missionId }));
}

export function lineageOf({ above, own, generation }: Passport): Descent {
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
  if (services.revocations.against({ ...holder, ...descent })) return 'revoked';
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

/** What is revoked cannot be refreshed, so two hours outlast all that descends from it. */
export function endLink(gateway: Gateway, jti: string, recorded: JsonObject): Promise<void> {
  return revoke(gateway, { target: 'jti', value: jti }, gateway.services.clock() + 2 * HOUR_SECONDS * 1000, recorded);
}

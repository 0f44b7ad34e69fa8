import type { Gateway } from '../gateway/runtime/gateway.js';
import type { Caller } from '../model/caller.js';
import { asText, type JsonObject } from '../util/json.js';
import type { AccessRequest } from './access-request.js';
import { newId, type StoredRecord, Table } from './table.js';
import { confirmationOf } from './tokens.js';

/** A request for an auth token that is still waiting. It stores no tokens, only their verified contents. */
export interface PendingAccess extends StoredRecord {
  readonly status: 'open' | 'granted';
  readonly personServer: string;
  readonly agent: Caller;
  readonly presented: Caller | undefined;
  readonly cnf: JsonObject;
  readonly asked: JsonObject;
  /** Undefined until the person server has supplied the claims. */
  readonly claims: JsonObject | undefined;
  readonly approvalId?: string;
}

export function pendingAccess(gateway: Gateway): Table<PendingAccess> {
  return new Table(gateway, 'application', ({ personServer, asked }) => ({
    owner: personServer,
    alias: String(asked.jti),
  }));
}

/** Returns undefined if the resource token has been used before. */
export function openPendingAccess(
  gateway: Gateway,
  { personServer, agent, presented, asked }: AccessRequest,
): Promise<PendingAccess | undefined> {
  const createdAt = gateway.services.clock();
  const expiries = [agent, presented ?? agent].map(({ caller }) => Number(caller.claims.exp) * 1000);
  const expiresAt = Math.min(createdAt + gateway.config.approvals.expires_in, ...expiries);
  const parties = { personServer, agent: agent.caller, presented: presented?.caller, cnf: confirmationOf(agent) };
  return pendingAccess(gateway).add({
    id: newId('acc'),
    status: 'open',
    ...parties,
    asked,
    claims: undefined,
    createdAt,
    expiresAt,
  });
}

/** Returns the claims that are still needed. They include the person's `sub` if no person token has supplied it. */
export function missingClaims({ config }: Gateway, { asked, claims }: PendingAccess): string[] {
  const required = config.authority?.access?.required_claims ?? [];
  if (required.length === 0) return [];
  return [...new Set(['sub', ...required])].filter((name) => {
    const value = name === 'sub' ? (asked.sub ?? asText(claims?.sub)) : claims?.[name];
    return value === undefined || value === null;
  });
}

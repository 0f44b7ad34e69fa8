import type { Gateway } from '../gateway/runtime/gateway.js';
import type { Answered } from '../gateway/verdict.js';
import type { Caller } from '../model/caller.js';
import type { PolicyDecision } from '../policy/evaluate.js';
import { auditedAnswer } from './endpoint.js';
import type { PendingAccess } from './pending-access.js';
import { newId } from './table.js';
import { HOUR_SECONDS, nowInSeconds, signToken } from './tokens.js';

/** Signs the auth token for an access request that has been granted, and records it. */
export function issueAuthToken(
  gateway: Gateway,
  pending: PendingAccess,
  caller: Caller,
  decision: PolicyDecision | undefined,
): Answered {
  const { personServer, agent, presented, cnf, asked, claims } = pending;
  const now = nowInSeconds(gateway);
  const exp = Math.min(now + HOUR_SECONDS, ...[agent, presented ?? agent].map((token) => Number(token.claims.exp)));
  const jti = newId('aut');
  const sources = [agent, presented].flatMap((token) =>
    token ? [{ iss: token.issuer, sub: token.subject, jti: token.tokenId }] : [],
  );
  const token = signToken(gateway, 'aa-auth+jwt', {
    tenant: asked.tenant,
    ...claims,
    dwk: 'aauth-access.json',
    aud: gateway.config.resource,
    jti,
    exp,
    cnf,
    scope: asked.scope,
    ps: personServer,
    sub: caller.claims.sub,
    agent: gateway.trust.strict && presented ? undefined : agent.subject,
    account: asked.account,
    mission_s256: asked.mission_s256,
    lineage: { keys: agent.lineage?.keys, sources },
  });
  const named = {
    issuer: personServer,
    subject: caller.subject,
    agent: agent.subject,
    mission_id: caller.missionId,
    scopes: caller.scopes,
  };
  gateway.services.evidence.record({
    type: 'auth_token',
    jti,
    ...named,
    policy_hash: decision?.policyHash,
    rule: decision?.rule,
  });
  return auditedAnswer(
    200,
    { auth_token: token, expires_in: exp - now },
    'authority.auth_token_issued',
    `Issued ${jti}.`,
  );
}

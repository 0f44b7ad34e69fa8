import { z } from 'zod';
import type { Signer } from '../../callers/attempt.js';
import type { OwnEndpoint } from '../../gateway/endpoints/endpoint.js';
import { Refusal, refuse } from '../../model/refusal.js';
import { agentOf, scopeList } from '../agents.js';
import { type Call, done, endpoint } from '../endpoint.js';
import { endLink } from '../passports.js';
import { nowInSeconds, readToken } from '../tokens.js';
import { delegateTo, token } from './passports.js';

export const TOKEN_EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const JWT = 'urn:ietf:params:oauth:token-type:jwt';
const tokenType = z.enum([JWT, 'urn:ietf:params:oauth:token-type:access_token']);

/** Delegation, in the form of RFC 8693. As OAuth has it, parameters that we do not know are ignored. */
export const exchangeToken: OwnEndpoint = endpoint({
  accept: ['passport'],
  body: z.object({
    grant_type: z.string(),
    subject_token: token,
    subject_token_type: tokenType,
    actor_token: token,
    actor_token_type: tokenType,
    requested_token_type: tokenType.optional(),
    scope: z
      .string()
      .transform((text) => text.split(' ').filter(Boolean))
      .pipe(scopeList)
      .optional(),
    resource: z.string().optional(),
    audience: z.string().optional(),
  }),
  async handle(call) {
    const { gateway, proof, attempt, body } = call;
    if (body.grant_type !== TOKEN_EXCHANGE)
      return refuse('unsupported_grant_type', `The only grant is ${TOKEN_EXCHANGE}.`);
    if ([body.resource, body.audience].some((target) => target !== undefined && target !== gateway.config.resource)) {
      return refuse('invalid_target', `Passports are for ${gateway.config.resource} alone.`);
    }
    const subject = await readToken(gateway, attempt, body.subject_token);
    if (
      subject instanceof Refusal ||
      subject.caller.kind !== 'passport' ||
      subject.caller.tokenId !== proof.caller.tokenId
    ) {
      return refuse('invalid_request', '"subject_token" has to be the passport that signs the request.');
    }
    const scopes = body.scope ?? proof.caller.scopes;
    const issued = await delegateTo(call, body.actor_token, { scopes });
    if (issued instanceof Refusal) {
      return issued.status === 403
        ? refuse(issued.reason === 'authority.too_wide' ? 'invalid_scope' : 'invalid_request', issued.detail)
        : issued;
    }
    const expiresIn = Date.parse(issued.expires_at) / 1000 - nowInSeconds(gateway);
    // It is no bearer token, nor of any other type that OAuth knows.
    const answer = {
      access_token: issued.token,
      issued_token_type: JWT,
      token_type: 'N_A',
      expires_in: expiresIn,
      scope: scopes.join(' '),
    };
    return done(200, answer, 'authority.passport_issued', `Issued ${issued.jti}.`);
  },
});

/** The token that one of our agents asks about, if it is ours and in force. */
async function askedAbout({
  gateway,
  proof,
  attempt,
  body,
}: Call<{ token: string }>): Promise<Signer | undefined | Refusal> {
  const asker = await agentOf(gateway, proof.caller);
  if (asker instanceof Refusal) return asker;
  const signer = await readToken(gateway, attempt, body.token);
  return signer instanceof Refusal || signer.caller.issuer !== gateway.config.resource ? undefined : signer;
}

/** RFC 7662. */
export const introspect: OwnEndpoint = endpoint({
  accept: ['aauth-agent', 'passport'],
  body: z.object({ token }),
  async handle(call) {
    const signer = await askedAbout(call);
    if (signer instanceof Refusal) return signer;
    const { iss, sub, aud, jti, iat, exp, scope, cnf, act, mission_id, constraints } = signer?.caller.claims ?? {};
    const answer = {
      active: signer !== undefined,
      iss,
      sub,
      aud,
      jti,
      iat,
      exp,
      scope,
      cnf,
      act,
      mission_id,
      constraints,
    };
    return done(200, answer, 'authority.answered', `The token is ${signer ? 'active' : 'not active'}.`);
  },
});

/** RFC 7009: a token that is not in force is no error. */
export const revokeToken: OwnEndpoint = endpoint({
  accept: ['aauth-agent', 'passport'],
  body: z.object({ token }),
  async handle(call) {
    const signer = await askedAbout(call);
    if (signer instanceof Refusal) return signer;
    if (!signer) return done(200, {}, 'authority.answered', 'The token was not in force.');
    const { subject, kind, tokenId: askingWith } = call.proof.caller;
    const { chain, tokenId, missionId, lineage } = signer.caller;
    // A passport speaks for its own branch, and an agent token for all that its agent is in.
    const isAbove =
      kind === 'passport' ? [tokenId, ...(lineage?.tokenIds ?? [])].includes(askingWith) : chain.includes(subject);
    if (!isAbove) return refuse('unauthorized_client', 'Only its holder, or an agent above that, may revoke a token.');
    await endLink(call.gateway, tokenId as string, {
      by: subject,
      subject: signer.caller.subject,
      mission_id: missionId,
    });
    return done(200, {}, 'authority.revoked', `Revoked ${tokenId}.`);
  },
});

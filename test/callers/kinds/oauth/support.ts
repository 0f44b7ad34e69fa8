import { createHash, randomUUID } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { startGateway } from '../../../support/gateway.js';
import { startIssuer, startServer } from '../../../support/servers.js';
import { mintToken } from '../../../support/signing.js';

export const METADATA = '/.well-known/oauth-protected-resource';
export const CLIENT = { client_id: 'the gateway', client_secret: 'secret:of/the+gateway' };

const ROUTES = [
  { path: '/a', accept: ['oauth'] },
  { path: '/b', accept: ['oauth'], scopes: ['read', 'write'] },
];

export const bearing = (token, target = '/a', headers = {}) => ({
  target,
  headers: { authorization: `Bearer ${token}`, ...headers },
});

/** An access token for `/a`, unless `claims` says otherwise. Undefined removes a claim or a header. */
export function tokenMaker(gateway, issuer) {
  return (claims = {}, { header = {}, signer = issuer.key } = {}) => {
    const iat = gateway.seconds();
    const usual = { iss: issuer.url, sub: 'user-1', aud: `${gateway.resource}/a`, iat, exp: iat + 600 };
    return mintToken(signer, { typ: 'at+jwt', ...header }, { ...usual, jti: randomUUID(), ...claims });
  };
}

/** A gateway that takes one issuer's tokens. `entry` adds to that issuer's config. */
export async function startProtected(
  { issuer: given, entry = {}, others = [], routes = ROUTES, ...config } = {},
  options = {},
) {
  const issuer = given ?? (await startIssuer());
  const issuers = [{ issuer: issuer.url, accept: ['oauth'], ...entry }, ...others];
  const gateway = await startGateway({ issuers, routes, ...config }, options);
  const token = tokenMaker(gateway, issuer);
  return {
    ...gateway,
    issuer,
    token,
    /** Also asserts that the caller's credentials stayed behind. */
    async allows(message) {
      const hit = await gateway.allows(message);
      expect([hit.headers.authorization, hit.headers.dpop]).toEqual([undefined, undefined]);
      return hit;
    },
    /** Asserts a refusal in OAuth's terms that did not reach the upstream, and gives it. */
    async rejects(message, reason = 'invalid_token', detail = /./) {
      const before = gateway.upstream.hits.length;
      const response = await gateway.send(message);
      const status = { insufficient_scope: 403, invalid_request: 400 }[reason] ?? 401;
      expect(response.json, response.text).toMatchObject({ status, reason_code: reason, error: reason });
      expect(response.status).toBe(status);
      expect(response.json.detail).toMatch(detail);
      expect(response.headers['www-authenticate']).toMatch(
        new RegExp(`^(Bearer|DPoP) error="${reason}", resource_metadata="`),
      );
      expect(response.headers['signature-error']).toBeUndefined();
      expect(gateway.upstream.hits).toHaveLength(before);
      return response;
    },
  };
}

/** A request to `/a` with a DPoP proof. Undefined removes a claim or a header. */
export function proving(gateway, key, token, claims = {}, { header = {}, signer = key } = {}) {
  const ath = createHash('sha256').update(token).digest('base64url');
  const usual = { jti: randomUUID(), htm: 'GET', htu: `${gateway.resource}/a`, iat: gateway.seconds(), ath };
  const dpop = mintToken(signer, { typ: 'dpop+jwt', jwk: key.publicJwk, ...header }, { ...usual, ...claims });
  return { target: '/a', headers: { authorization: `DPoP ${token}`, dpop } };
}

/** An introspection endpoint that answers from `answers`, by token, once `gate` has resolved. */
export async function startIntrospection() {
  const endpoint = { answers: {}, calls: [], status: 200, gate: undefined };
  const started = await startServer(async (request, response) => {
    const token = new URLSearchParams(await text(request)).get('token');
    endpoint.calls.push(token);
    await endpoint.gate;
    response.writeHead(endpoint.status).end(JSON.stringify(endpoint.answers[token] ?? { active: false }));
  });
  return Object.assign(endpoint, started);
}

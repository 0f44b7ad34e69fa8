// A TrustPlane caller that shares no code with the gateway, and that will sign anything it is told to.
import { createHash, randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { startGateway } from '../../../support/gateway.js';
import { makeKey, mintToken } from '../../../support/signing.js';

export const ISSUER = 'https://trustplane.example';
export const SUBJECT = 'service:orders-client';
export const ISSUER_KEY = makeKey('Ed25519', 'client-1');

export const hex = (data) => createHash('sha256').update(data).digest('hex');

/** `claims`, `cnf` and `header` override the usual ones; undefined removes one. An `aud` has to be given. */
export function mintPassport(claims = {}, { signer = ISSUER_KEY, proofKey = signer, cnf = {}, header = {} } = {}) {
  const iat = claims.iat ?? Math.floor(Date.now() / 1000);
  const usual = { iss: ISSUER, sub: SUBJECT, iat, exp: iat + 600, jti: randomUUID(), trust_domain: 'example.local' };
  const confirmation = { kid: 'proof', key_binding: 'software', public_key_b64url: proofKey.publicJwk.x, ...cnf };
  return mintToken(signer, { alg: 'EdDSA', typ: 'JWT', ...header }, { ...usual, cnf: confirmation, ...claims });
}

/**
 * A request for `gateway.send`, with lower-case header names. It signs the nonce and all of `headers` unless given
 * `cover`, and takes the query for normalized already. `lines` overrides lines of the transcript.
 */
export function provedRequest(origin, routeId, passport, options = {}) {
  const { method = 'GET', target = '/', body, proofKey = ISSUER_KEY } = options;
  const claims = JSON.parse(Buffer.from(passport.split('.')[1], 'base64url'));
  const headers = { 'x-trustplane-nonce': randomUUID(), ...options.headers };
  const cover = (options.cover ?? Object.keys(headers)).toSorted();
  const [path, sentQuery = ''] = target.split('?');
  const { query = sentQuery } = options;
  const lines = {
    version: 'trustplane-transcript-v1',
    method,
    scheme: new URL(origin).protocol.slice(0, -1),
    authority: new URL(origin).host,
    path,
    audience: [claims.aud].flat()[0],
    route_id: routeId,
    content_encoding: headers['content-encoding'] ?? 'identity',
    'query_normalization.algorithm': 'rfc3986-sort-keys-values',
    'query_normalization.normalized': query,
    'query_normalization.sha256': hex(query),
    query_sha256: hex(query),
    'headers.allow_list': cover.join(),
    'headers.selected': cover.map((name) => `${name}:${hex(headers[name])}`).join(),
    body_sha256: hex(body ?? ''),
    passport_jti: claims.jti,
    nonce: headers['x-trustplane-nonce'],
    issued_at: claims.iat,
    time_bucket: Math.floor(claims.iat / 20),
    key_binding: claims.cnf?.key_binding,
    ...options.lines,
  };
  const transcript = Object.entries(lines).map((line) => line.join('='));
  const digest = hex(transcript.join('\n'));
  const proof = {
    authorization: `Bearer ${passport}`,
    'x-trustplane-transcript-sha256': digest,
    'x-trustplane-proof': proofKey.sign(Buffer.from(digest, 'hex')).toString('base64url'),
    'x-trustplane-body-sha256': hex(body ?? ''),
  };
  return { method, target, body, headers: { ...headers, ...proof } };
}

export const withHeaders = (request, headers) => ({ ...request, headers: { ...request.headers, ...headers } });

/** The issuer's entry, and the file that it names. */
export const TRUSTPLANE_ISSUER = {
  issuer: ISSUER,
  accept: ['trustplane'],
  trust_domain: 'example.local',
  jwks_file: 'trustplane-keys.json',
};
export const TRUSTPLANE_FILES = { 'trustplane-keys.json': { keys: [ISSUER_KEY.publicJwk] } };

/** A gateway whose last route, `orders`, takes passports on every path. */
export async function startTrustplane({ issuer, route, routes = [], files, config } = {}) {
  const gateway = await startGateway(
    {
      issuers: [{ ...TRUSTPLANE_ISSUER, ...issuer }],
      routes: [...routes, { id: 'orders', path: '/**', accept: ['trustplane'], ...route }],
      ...config,
    },
    { files: { ...TRUSTPLANE_FILES, ...files } },
  );
  const passport = (claims, how) => mintPassport({ aud: gateway.resource, iat: gateway.seconds(), ...claims }, how);
  const prove = (token = passport(), how = {}) => provedRequest(gateway.resource, how.routeId ?? 'orders', token, how);
  return Object.assign(gateway, {
    passport,
    prove,
    /** Asserts a denial in TrustPlane's terms that did not reach the upstream, and gives it. */
    async denies(request, status, reason) {
      const response = await gateway.refuses(request, status, reason);
      expect(response.json).toMatchObject({ allowed: false, reason });
      expect(response.headers['signature-error']).toBeUndefined();
      return response;
    },
  });
}

import { fetch as signedFetch } from '@hellocoop/httpsig';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import { describe, expect, test } from 'vitest';
import { resourceTokenOf, startGateway } from '../../support/gateway.js';
import { startIssuer } from '../../support/servers.js';
import { makeKey, mintToken } from '../../support/signing.js';

const now = () => Math.floor(Date.now() / 1000);

async function setUp() {
  const issuer = await startIssuer();
  const gateway = await startGateway(
    {
      issuers: [{ issuer: issuer.url, accept: ['aauth-agent', 'aauth-auth', 'signer'] }],
      routes: [
        { path: '/any', accept: ['key', 'signer', 'aauth-agent'] },
        {
          path: '/refunds',
          accept: ['aauth-auth'],
          scopes: ['refunds.write'],
          policy: 'refunds.yaml',
          inject: [{ header: 'Authorization', value: 'Bearer ${API_KEY}' }],
        },
      ],
    },
    {
      env: { API_KEY: 'sk_live_0123456789' },
      files: {
        'refunds.yaml': {
          id: 'r',
          rules: [{ when: [{ path: 'args.amount', operator: '<=', value: 100 }], decision: 'allow' }],
        },
      },
    },
  );
  return { issuer, gateway };
}

/** For each scheme: the client's options when `key` is the right one, and who the upstream is told is calling. */
const SCHEMES = {
  hwk: (key) => [{ type: 'hwk' }, 'key', `urn:jkt:sha-256:${key.thumbprint}`],
  jwt: (key, issuer) => [{ type: 'jwt', jwt: issuer.agentToken(key) }, 'aauth-agent', 'aauth:helper@agents.example'],
  'jkt-jwt': (key) => {
    const durable = makeKey('ES256');
    const iss = `urn:jkt:sha-256:${durable.thumbprint}`;
    const claims = { iss, iat: now(), exp: now() + 60, cnf: { jwk: key.publicJwk } };
    return [
      { type: 'jkt_jwt', jwt: mintToken(durable, { typ: 'jkt-s256+jwt', jwk: durable.publicJwk }, claims) },
      'key',
      iss,
    ];
  },
  jwks_uri: (key, issuer) => {
    issuer.keys.push({ ...key.publicJwk, kid: 'mine' });
    return [{ type: 'jwks_uri', id: issuer.url, kid: 'mine', dwk: 'aauth-agent.json' }, 'signer', issuer.url];
  },
};

describe('@hellocoop/httpsig 2.2, unmodified', () => {
  test.for(Object.keys(SCHEMES))('%s gets a read and a write through, and a changed write does not', async (scheme) => {
    const { issuer, gateway } = await setUp();
    const key = makeKey();
    const [signatureKey, kind, subject] = SCHEMES[scheme](key, issuer);
    const options = { signingKey: key.privateJwk, signatureKey };
    const write = { ...options, method: 'POST', body: '{ "a":1 }', headers: { 'content-type': 'application/json' } };

    expect((await signedFetch(`${gateway.url}/any?x=1`, options)).status).toBe(200);
    expect((await signedFetch(`${gateway.url}/any`, write)).status).toBe(200);
    const identity = { 'countersign-kind': kind, 'countersign-subject': subject, 'countersign-key': key.thumbprint };
    expect(gateway.upstream.hits).toMatchObject([
      { url: '/any?x=1', headers: identity },
      { body: Buffer.from('{ "a":1 }'), headers: identity },
    ]);

    const { headers } = await signedFetch(`${gateway.url}/any`, { ...write, dryRun: true });
    const sent = { target: '/any', headers: Object.fromEntries(headers) };
    await gateway.refuses({ ...sent, method: 'PUT', body: write.body }, 401, 'invalid_signature');
    await gateway.refuses({ ...sent, method: 'POST', body: '{ "a":2 }' }, 401, 'digest.mismatch');
  });

  test.for(['ES256', 'ES384', 'PS256', 'PS384', 'PS512', 'RS256'])('signs with %s', async (alg) => {
    const { gateway } = await setUp();
    const options = { signingKey: makeKey(alg).privateJwk, signatureKey: { type: 'hwk' } };
    expect((await signedFetch(`${gateway.url}/any`, options)).status).toBe(200);
    const { headers } = await signedFetch(`${gateway.url}/other`, { ...options, dryRun: true });
    await gateway.refuses({ target: '/any', headers: Object.fromEntries(headers) }, 401, 'invalid_signature');
  });

  test('is challenged, brings an auth token, and is then held to the policy', async () => {
    const { issuer, gateway } = await setUp();
    const key = makeKey();
    const refund = (jwt, amount) =>
      signedFetch(`${gateway.url}/refunds`, {
        ...{ method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify({ amount }) },
        ...{ signingKey: key.privateJwk, signatureKey: { type: 'jwt', jwt } },
      });

    const challenge = await refund(issuer.agentToken(key), 50);
    expect(challenge.status).toBe(401);
    const metadata = await (await fetch(`${gateway.url}/.well-known/aauth-resource.json`)).json();
    const expected = { typ: 'aa-resource+jwt', issuer: metadata.issuer, audience: issuer.url, maxTokenAge: 300 };
    const { payload } = await jwtVerify(
      resourceTokenOf(challenge),
      createRemoteJWKSet(new URL(metadata.jwks_uri)),
      expected,
    );
    expect(payload).toMatchObject({ iss: gateway.url, agent_jkt: key.thumbprint, scope: 'refunds.write' });
    expect(gateway.upstream.hits).toEqual([]);

    const authToken = issuer.authToken(key, { aud: payload.iss, scope: payload.scope });
    expect((await refund(authToken, 50)).status).toBe(200);
    expect((await refund(authToken, 101)).status).toBe(403);
    expect(gateway.upstream.hits).toMatchObject([
      { headers: { authorization: 'Bearer sk_live_0123456789', 'countersign-scope': 'refunds.write' } },
    ]);
    expect(JSON.stringify([gateway.decisions, gateway.notices])).not.toContain('sk_live');
  });
});

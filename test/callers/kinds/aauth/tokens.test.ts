import { createHmac } from 'node:crypto';
import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { resourceTokenOf, startGateway } from '../../../support/gateway.js';
import { startIssuer } from '../../../support/servers.js';
import { keyMember, makeKey, mintToken } from '../../../support/signing.js';

const key = makeKey();
const seconds = (offset = 0) => Math.floor(Date.now() / 1000) + offset;
const nested = (depth) =>
  depth === 0 ? undefined : { agent: `aauth:a${depth}@agents.example`, act: nested(depth - 1) };

async function setUp({ entry, config } = {}) {
  const issuer = await startIssuer();
  const gateway = await startGateway({
    issuers: [{ issuer: issuer.url, accept: ['aauth-agent', 'aauth-auth'], ...entry }],
    routes: [
      { path: '/agent', accept: ['aauth-agent'] },
      { path: '/agent-scoped', accept: ['aauth-agent'], scopes: ['a'] },
      { path: '/auth', accept: ['aauth-auth'], scopes: ['a', 'b'] },
      { path: '/key', accept: ['key'] },
      { path: '/open', accept: ['anonymous'] },
    ],
    ...config,
  });
  const asAgent = (claims, how, target = '/agent') =>
    gateway.sign(key, { target, token: issuer.agentToken(key, claims, how) });
  const withAuth = (claims, target = '/auth') =>
    gateway.sign(key, { target, token: issuer.authToken(key, { aud: gateway.resource, scope: 'a b', ...claims }) });
  return { issuer, gateway, asAgent, withAuth };
}

describe('an agent token', () => {
  const hmac = { alg: 'HS256', kid: 'k1', sign: (data) => createHmac('sha256', 'k').update(data).digest() };
  test.for([
    ['signed by another key', {}, { signer: makeKey('Ed25519', 'k1') }, 'invalid_jwt'],
    ['with an unknown kid', {}, { header: { kid: 'k9' } }, 'unknown_key'],
    ['with no kid', {}, { header: { kid: undefined } }, 'invalid_jwt'],
    ['with alg none', {}, { header: { alg: 'none' } }, 'invalid_jwt'],
    ["with an alg that is not its key's", {}, { header: { alg: 'ES256' } }, 'invalid_jwt'],
    ['with a MAC', {}, { signer: hmac }, 'invalid_jwt'],
    ['with a critical extension', {}, { header: { crit: ['x'], x: 1 } }, 'invalid_jwt'],
    ['of another type', {}, { header: { typ: 'JWT' } }, 'invalid_jwt'],
    ['that is a resource token', {}, { header: { typ: 'aa-resource+jwt' } }, 'invalid_jwt'],
    ['that has expired', { exp: seconds(-1) }, {}, 'expired_jwt'],
    ['with no expiry', { exp: undefined }, {}, 'invalid_jwt'],
    ['with text for an expiry', { exp: '9999999999' }, {}, 'invalid_jwt'],
    ['from the future', { iat: seconds(600) }, {}, 'clock_skew'],
    ['not yet valid', { nbf: seconds(600) }, {}, 'clock_skew'],
    ['for another audience', { aud: 'https://other.example' }, {}, 'invalid_jwt'],
    ['with no subject', { sub: undefined }, {}, 'invalid_jwt'],
    ["with another role's dwk", { dwk: 'aauth-person.json' }, {}, 'invalid_jwt'],
    ['bound to no key', { cnf: undefined }, {}, 'invalid_jwt'],
    ['bound to another key', { cnf: { jwk: makeKey().publicJwk } }, {}, 'invalid_signature'],
  ])('%s is refused', async ([, claims, how, reason]) => {
    const { gateway, asAgent } = await setUp();
    await gateway.allows(asAgent());
    const { headers } = await gateway.refuses(asAgent(claims, how), 401, reason);
    expect(headers['signature-error']).toBe(`error=${reason}`);
  });

  test('expires although it is cached', async () => {
    const { gateway, issuer } = await setUp();
    const token = issuer.agentToken(key, { exp: seconds(20) });
    await gateway.allows(gateway.sign(key, { target: '/agent', token }));
    gateway.clock.offset = 21_000;
    await gateway.refuses(gateway.sign(key, { target: '/agent', token }), 401, 'expired_jwt');
  });

  test('is not taken under another scheme once it is cached', async () => {
    const { gateway, issuer } = await setUp();
    const jwt = issuer.agentToken(key);
    await gateway.allows(gateway.sign(key, { target: '/agent', token: jwt }));
    await gateway.refuses(
      gateway.sign(key, { target: '/key', member: keyMember('jkt-jwt', { jwt }) }),
      401,
      'invalid_jwt',
    );
  });

  test('from an unlisted issuer is refused without asking that issuer', async () => {
    const { gateway } = await setUp();
    const stranger = await startIssuer();
    await gateway.refuses(
      gateway.sign(key, { target: '/agent', token: stranger.agentToken(key) }),
      401,
      'issuer.untrusted',
    );
    expect(stranger.fetched).toEqual([]);
  });

  test('grants no scope by claiming one', async () => {
    const { gateway, asAgent } = await setUp();
    await gateway.refuses(asAgent({ scope: 'a' }, {}, '/agent-scoped'), 403, 'scope.insufficient');
  });
});

describe('an auth token', () => {
  test.for([
    ['for another resource', { aud: 'https://other.example' }],
    ['with no audience', { aud: undefined }],
    ['that lives over an hour', { exp: seconds(7200) }],
    ['whose act is eleven deep', { act: nested(11) }],
    ['with a nameless actor', { act: { act: {} } }],
    ['whose actor is not its agent', { agent: 'aauth:a@agents.example', act: { sub: 'aauth:b@agents.example' } }],
    ['with a list for a scope', { scope: ['a', 'b'] }],
  ])('%s is refused', async ([, claims]) => {
    const { gateway, withAuth } = await setUp();
    await gateway.allows(withAuth({ act: nested(10) }));
    await gateway.refuses(withAuth(claims), 401, 'invalid_jwt');
  });

  test('is not believed from an issuer listed for agents alone', async () => {
    const { gateway, withAuth } = await setUp({ entry: { accept: ['aauth-agent'] } });
    await gateway.refuses(withAuth(), 401, 'issuer.untrusted');
  });

  test("names the audience of its issuer's entry", async () => {
    const { gateway, withAuth } = await setUp({ entry: { audience: 'urn:orders' } });
    await gateway.allows(withAuth({ aud: 'urn:orders' }));
    await gateway.refuses(withAuth(), 401, 'invalid_jwt');
  });
});

test.for([
  ['an iss of another key', { iss: `urn:jkt:sha-256:${key.thumbprint}` }, undefined, 'invalid_jwt'],
  ['a signature by another key', {}, key, 'invalid_jwt'],
  ['no iat', { iat: undefined }, undefined, 'invalid_jwt'],
  ['a past expiry', { exp: seconds(-1) }, undefined, 'expired_jwt'],
])('a jkt-jwt delegation with %s is refused', async ([, claims, signer, reason]) => {
  const { gateway } = await setUp();
  const durable = makeKey();
  const usual = {
    iss: `urn:jkt:sha-256:${durable.thumbprint}`,
    iat: seconds(),
    exp: seconds(60),
    cnf: { jwk: key.publicJwk },
  };
  const signed = (by, changes) => {
    const jwt = mintToken(by, { typ: 'jkt-s256+jwt', jwk: durable.publicJwk }, { ...usual, ...changes });
    return gateway.sign(key, { target: '/key', member: keyMember('jkt-jwt', { jwt }) });
  };
  await gateway.allows(signed(durable));
  await gateway.refuses(signed(signer ?? durable, claims), 401, reason);
});

describe('challenges', () => {
  test('no credential is told what the route accepts', async () => {
    const { gateway } = await setUp();
    const { headers } = await gateway.refuses({ target: '/agent' }, 401, 'credential.missing');
    expect(headers).toMatchObject({ 'aauth-requirement': 'requirement=agent-token', 'accept-signature-scheme': 'jwt' });
    const forKey = await gateway.refuses({ target: '/key', method: 'POST', body: '1' }, 401, 'credential.missing');
    expect(forKey.headers['accept-signature-scheme']).toBe('jkt-jwt, hwk');
    expect(forKey.headers['accept-signature']).toContain(
      '("@method" "@authority" "@path" "content-digest" "signature-key")',
    );
    expect(forKey.headers['aauth-requirement']).toBeUndefined();
  });

  test('a kind that the route does not accept is told the same', async () => {
    const { gateway, withAuth } = await setUp();
    for (const [request, reason] of [
      [gateway.sign(key, { target: '/agent' }), 'unsupported_scheme'],
      [withAuth({}, '/agent'), 'credential.wrong_kind'],
    ]) {
      expect((await gateway.refuses(request, 401, reason)).headers['aauth-requirement']).toBe(
        'requirement=agent-token',
      );
    }
  });

  test('on a route for anonymous callers alone, a sound credential counts for nothing and a bad one is refused', async () => {
    const { gateway, asAgent } = await setUp();
    expect((await gateway.allows(asAgent({}, {}, '/open'))).headers['countersign-subject']).toBe('anonymous');
    await gateway.refuses(asAgent({ exp: 1 }, {}, '/open'), 401, 'expired_jwt');
  });

  test.for([
    [undefined, (issuer) => issuer.url],
    ['https://as.example', () => 'https://as.example'],
  ])('with the access server %s, too few scopes get a resource token', async ([server, audienceOf]) => {
    const { gateway, issuer, asAgent, withAuth } = await setUp({ config: { aauth: { access_server: server } } });
    for (const request of [asAgent({}, {}, '/auth'), withAuth({ scope: 'a ab' })]) {
      const claims = decodeJwt(resourceTokenOf(await gateway.refuses(request, 401, 'aauth.auth_token_required')));
      expect(claims).toMatchObject({
        aud: audienceOf(issuer),
        agent_jkt: key.thumbprint,
        scope: 'a b',
        exp: claims.iat + 300,
      });
    }
  });

  test('no resource token goes to a caller that did not prove the key, or that has nowhere to take it', async () => {
    const { gateway, issuer, asAgent } = await setUp();
    const stolen = gateway.sign(makeKey(), { target: '/auth', token: issuer.agentToken(key) });
    expect(resourceTokenOf(await gateway.refuses(stolen, 401, 'invalid_signature'))).toBeUndefined();
    await gateway.refuses(asAgent({ ps: undefined }, {}, '/auth'), 403, 'aauth.no_authorization_server');
  });
});

test("a caller's text stays text in the upstream's headers and in the log", async () => {
  const { gateway, asAgent } = await setUp();
  const sub = 'a\r\nX-Admin: yes\n{"é":100%}';
  const { headers } = await gateway.allows(asAgent({ sub }));
  expect(headers['x-admin']).toBeUndefined();
  expect(decodeURIComponent(headers['countersign-subject'])).toBe(sub);
  expect(gateway.decisions[0].subject).toBe(sub);
});

import { describe, expect, onTestFinished, test } from 'vitest';
import { createGateway } from '../../../../src/index.js';
import { startIssuer } from '../../../support/servers.js';
import { makeKey } from '../../../support/signing.js';
import { bearing, startProtected, tokenMaker } from './support.js';

const agent = makeKey();

test('the upstream learns who is calling, and neither it nor the log gets the token', async () => {
  const gateway = await startProtected();
  const token = gateway.token({ scope: 'read  write' });
  const hit = await gateway.allows(bearing(token));
  expect(hit.headers).toMatchObject({
    'countersign-kind': 'oauth',
    'countersign-subject': 'user-1',
    'countersign-issuer': gateway.issuer.url,
    'countersign-scope': 'read write',
  });
  expect(gateway.decisions).toMatchObject([{ kind: 'oauth', dialect: 'bearer' }]);
  expect(JSON.stringify([hit, gateway.decisions, gateway.notices])).not.toContain(token.split('.')[2]);
});

describe('the audience', () => {
  test("is the route's URL or the gateway's, and a sibling's is refused even from the cache", async () => {
    const gateway = await startProtected();
    const { resource } = gateway;
    for (const aud of [resource, `${resource}/`, ['other', `${resource}/a`]]) {
      await gateway.allows(bearing(gateway.token({ aud })));
    }
    for (const aud of [undefined, [], 'https://other.test/a', `${resource}/a/`, `${resource}/ab`, `${resource}/b`]) {
      await gateway.rejects(bearing(gateway.token({ aud })), 'invalid_token', /"aud"/);
    }
    const token = gateway.token({ scope: 'read write' });
    await gateway.allows(bearing(token, '/a?page=2'));
    await gateway.rejects(bearing(token, '/b'), 'invalid_token', /"aud"/);
  });

  test("is the issuer's `audience` alone, where that is set", async () => {
    const gateway = await startProtected({ entry: { audience: 'api://orders' } });
    await gateway.allows(bearing(gateway.token({ aud: 'api://orders' })));
    for (const aud of [gateway.resource, `${gateway.resource}/a`])
      await gateway.rejects(bearing(gateway.token({ aud })));
  });

  test("may be where a /** route starts, unless that is another tenant's or route's URL", async () => {
    const routes = ['/t/{tenant}/**', '/v1', '/v1/**'].map((path) => ({ path, accept: ['oauth'] }));
    const gateway = await startProtected({ routes });
    const token = (path) => gateway.token({ aud: gateway.resource + path });
    await gateway.allows(bearing(token('/t/one'), '/t/one/orders/7'));
    await gateway.rejects(bearing(token('/t/one'), '/t/two/orders/7'));
    await gateway.rejects(bearing(token('/v1'), '/v1/orders'));
    await gateway.allows(bearing(token('/v1/orders'), '/v1/orders'));
  });
});

test.for([
  ['typ JWT', {}, { typ: 'JWT' }],
  ['no typ', {}, { typ: undefined }],
  ['the long typ', {}, { typ: 'application/AT+JWT' }],
  ['EdDSA', {}, { alg: 'EdDSA' }],
  ['no kid', {}, { kid: undefined }],
  ['a nonce, and a claim that says Bearer', { nonce: 'n', typ: 'Bearer' }, { typ: 'JWT' }],
])('a token with %s is taken, under the strict AAuth profile too', async ([, claims, header]) => {
  const gateway = await startProtected({ aauth: { profile: 'strict' } });
  await gateway.allows(bearing(gateway.token(claims, { header })));
  expect(gateway.decisions[0].leniencies).toBeUndefined();
});

test('a token of another purpose, or with a fault, is refused', async () => {
  const gateway = await startProtected({ entry: { accept: ['oauth', 'aauth-auth'] } });
  const now = gateway.seconds();
  const untyped = { header: { typ: 'JWT' } };
  const cases = [
    ...['aa-auth+jwt', 'auth+jwt', 'logout+jwt', 'dpop+jwt', 7].map((typ) => [{}, { header: { typ } }, /"typ"/]),
    [{ nonce: 'n' }, untyped, /"nonce"/],
    [{ at_hash: 'h' }, untyped, /"at_hash"/],
    [{ token_use: 'id' }, untyped, /"token_use"/],
    [{ typ: 'Refresh' }, untyped, /"typ"/],
    [{ events: {} }, untyped, /"events"/],
    [{ dwk: 'aauth-person.json' }, untyped, /"dwk"/],
    [{ cnf: { jwk: agent.publicJwk } }, {}, /"cnf"/],
    [{ cnf: { 'x5t#S256': 'abc' } }, {}, /"cnf"/],
    [{ cnf: { jkt: agent.thumbprint, 'x5t#S256': 'abc' } }, {}, /"cnf"/],
    [{ cnf: { key_binding: 'hardware_local' } }, {}, /"cnf"/],
    [{ exp: now }, {}, /expired/],
    [{ exp: undefined }, {}, /"exp"/],
    [{ nbf: now + 600 }, {}, /"nbf"/],
    [{ iss: `${gateway.issuer.url}/` }, {}, /not listed/],
    [{ sub: undefined }, {}, /subject/],
    [{ scp: ['read write'] }, {}, /"scp"/],
    [{ act: 'someone' }, {}, /"act"/],
    [{}, { header: { alg: 'none' } }, /"alg"/],
    [{}, { header: { alg: 'HS256' } }, /"alg"/],
    [{}, { header: { alg: 'ES256' } }, /signature/],
    [{}, { header: { crit: ['x'] } }, /"crit"/],
    [{}, { header: { kid: 'k2' } }, /no key named/],
    [{}, { signer: makeKey('Ed25519', 'k1') }, /signature/],
  ];
  for (const [claims, how, detail] of cases) {
    await gateway.rejects(bearing(gateway.token(claims, how)), 'invalid_token', detail);
  }
  await gateway.rejects(bearing('opaque'), 'invalid_token', /not a JWT/);
});

test('an issuer that is listed for other kinds does not vouch for access tokens', async () => {
  const other = await startIssuer();
  const gateway = await startProtected({
    others: [{ issuer: other.url, accept: ['aauth-auth'] }],
    discovery: 'public',
  });
  await gateway.rejects(bearing(tokenMaker(gateway, other)()), 'invalid_token', /may not vouch/);
  expect(other.fetched).toEqual([]);
});

test('a cached token ends with its time, and with its key', async () => {
  const gateway = await startProtected();
  const [short, long] = [10, 3600].map((life) => bearing(gateway.token({ exp: gateway.seconds() + life })));
  for (const request of [short, long]) await gateway.allows(request);
  gateway.issuer.keys = [makeKey('Ed25519', 'k2').publicJwk];
  gateway.clock.offset = 400_000;
  await gateway.rejects(short, 'invalid_token', /expired/);
  await gateway.rejects(long, 'invalid_token', /no key named/);
});

test("an RSA key without `alg` takes the token's, and one with it keeps its own", async () => {
  const key = makeKey('RS256', 'r1');
  const gateway = await startProtected({ issuer: await startIssuer(key) });
  gateway.issuer.keys = [
    { ...key.publicJwk, alg: undefined },
    { ...key.publicJwk, alg: 'PS256', kid: 'r2' },
  ];
  await gateway.allows(bearing(gateway.token()));
  await gateway.rejects(bearing(gateway.token({}, { header: { kid: 'r2' } })), 'invalid_token', /signature/);
  await gateway.rejects(bearing(gateway.token({}, { header: { kid: undefined } })), 'invalid_token', /"kid"/);
});

test('`scp` gives the scopes, `client_id` the subject, and `act` the chain from the root down', async () => {
  const gateway = await startProtected();
  const library = await createGateway({ config: gateway.configFile });
  onTestFinished(() => library.close());
  const act = { sub: 'worker', act: { sub: 'planner' } };
  const token = gateway.token({ sub: undefined, client_id: 'client-1', scp: ['read'], act });
  expect((await library.decide({ method: 'GET', ...bearing(token) })).caller).toMatchObject({
    subject: 'client-1',
    scopes: ['read'],
    chain: ['client-1', 'planner', 'worker'],
    depth: 1,
  });
});

describe('discovery', () => {
  async function startTenant(documentsOf) {
    const issuer = await startIssuer();
    const tenant = { ...issuer, url: `${issuer.url}/t/acme` };
    issuer.documents = documentsOf({ issuer: tenant.url, jwks_uri: `${issuer.url}/jwks.json` });
    return { server: issuer, gateway: await startProtected({ issuer: tenant }) };
  }

  test.for([
    '/.well-known/oauth-authorization-server/t/acme',
    '/.well-known/openid-configuration/t/acme',
    '/t/acme/.well-known/openid-configuration',
    '/t/acme/.well-known/oauth-authorization-server',
  ])('finds the metadata at %s, once', async (path) => {
    const { server, gateway } = await startTenant((metadata) => ({ [path]: metadata }));
    await gateway.allows(bearing(gateway.token()));
    expect(server.fetched.splice(0).slice(-2)).toEqual([path, '/jwks.json']);
    await gateway.allows(bearing(gateway.token()));
    expect(server.fetched).toEqual([]);
  });

  test('metadata that names another issuer is not followed', async () => {
    const { server, gateway } = await startTenant(() => ({}));
    await gateway.rejects(bearing(gateway.token()), 'invalid_token', /as its issuer/);
    expect(server.fetched).not.toContain('/jwks.json');
  });

  test('an issuer that is down is a 503, and a `jwks_file` needs none', async () => {
    const issuer = await startIssuer();
    issuer.intercept = (_request, response) => response.writeHead(500).end();
    const asking = await startProtected({ issuer });
    await asking.refuses(bearing(asking.token()), 503, 'keys.unavailable');
    const files = { 'keys.json': { keys: issuer.keys } };
    const pinned = await startProtected({ issuer, entry: { jwks_file: 'keys.json' } }, { files });
    await pinned.allows(bearing(pinned.token({}, { header: { kid: undefined } })));
  });
});

import { describe, expect, test } from 'vitest';
import { CHECK_OF, expectRefusal } from '../../../server/forward-auth/support.js';
import { send } from '../../../support/gateway.js';
import { freePort, startIssuer } from '../../../support/servers.js';
import { makeKey } from '../../../support/signing.js';
import { hex, ISSUER, ISSUER_KEY, SUBJECT, startTrustplane, TRUSTPLANE_ISSUER, withHeaders } from './support.js';

const INVALID = 'trustplane.invalid_passport';
const MISMATCH = 'request_binding_mismatch';
const stranger = makeKey('Ed25519', 'client-1');
const POST = { method: 'POST', target: '/a?b=1', body: '{"n":1}', headers: { 'content-type': 'application/json' } };

test('the upstream is told who called, and gets none of the credential', async () => {
  const gateway = await startTrustplane();
  const proofKey = makeKey();
  const request = gateway.prove(gateway.passport({ jti: 'j1' }, { proofKey }), { ...POST, proofKey });
  const { headers, body } = await gateway.allows(withHeaders(request, { 'x-trustplane-subject': 'admin' }));
  expect(Object.fromEntries(Object.entries(headers).filter(([name]) => /trustplane|authorization/.test(name)))).toEqual(
    {
      'x-trustplane-subject': SUBJECT,
      'x-trustplane-issuer': ISSUER,
      'x-trustplane-trust-domain': 'example.local',
      'x-trustplane-jti': 'j1',
    },
  );
  expect(headers).toMatchObject({ 'countersign-kind': 'trustplane', 'countersign-key': proofKey.thumbprint });
  expect(String(body)).toBe(POST.body);
});

test("keys may come from a jwks_uri, and the audience from the issuer's entry", async () => {
  const { url } = await startIssuer(ISSUER_KEY);
  const issuer = { jwks_file: undefined, jwks_uri: `${url}/jwks.json`, audience: 'orders-api' };
  const gateway = await startTrustplane({ issuer });
  await gateway.denies(gateway.prove(), 403, 'trustplane.wrong_audience');
  await gateway.allows(gateway.prove(gateway.passport({ aud: ['orders-api', 'another'] })));
});

test('a request with no passport is asked for one', async () => {
  const { headers } = await (await startTrustplane()).denies({}, 401, 'credential.missing');
  expect(headers['www-authenticate']).toMatch(/^Bearer /);
});

describe('a bad passport is refused, and its jti stays unspent', () => {
  const now = Math.floor(Date.now() / 1000);
  test.each([
    ['another signer', {}, { signer: stranger, proofKey: ISSUER_KEY }, 401, INVALID],
    ['another algorithm', {}, { header: { alg: 'ES256' } }, 401, INVALID],
    ['another type', {}, { header: { typ: 'at+jwt' } }, 401, INVALID],
    ['no kid', {}, { header: { kid: undefined } }, 401, INVALID],
    ['an unknown kid', {}, { header: { kid: 'other' } }, 401, 'trustplane.unknown_key'],
    ['an unlisted issuer', { iss: 'https://other.example' }, {}, 401, 'issuer.untrusted'],
    ['no issuer', { iss: undefined }, {}, 401, 'issuer.untrusted'],
    ['no cnf', { cnf: undefined }, {}, 401, INVALID],
    ['an unknown key binding', {}, { cnf: { key_binding: 'hsm' } }, 401, INVALID],
    ['a small-order proof key', {}, { cnf: { public_key_b64url: 'A'.repeat(43) } }, 401, INVALID],
    ['a line break in its jti', { jti: 'j1\nnonce=x' }, {}, 401, INVALID],
    ['padding in its jti', { jti: 'j1 ' }, {}, 401, INVALID],
    ['a past exp', { iat: now - 600, exp: now - 1 }, {}, 401, 'trustplane.expired'],
    ['a future iat', { iat: now + 3000 }, {}, 401, INVALID],
    ['a future nbf', { nbf: now + 3000 }, {}, 401, INVALID],
    ['a life of over an hour', { iat: now, exp: now + 3601 }, {}, 401, INVALID],
    ['another trust domain', { trust_domain: 'other.local' }, {}, 401, 'trustplane.wrong_trust_domain'],
    ['another audience', { aud: 'billing-api' }, {}, 403, 'trustplane.wrong_audience'],
  ])('%s', async (_name, claims, how, status, reason) => {
    const gateway = await startTrustplane();
    await gateway.denies(gateway.prove(gateway.passport({ jti: 'j1', ...claims }, how)), status, reason);
    await gateway.allows(gateway.prove(gateway.passport({ jti: 'j1' })));
  });
});

describe('a request that differs from the signed one is refused, and its passport stays unspent', () => {
  const header = (name, value) => (request) => withHeaders(request, { [name]: value });
  const twice = (name) => (request) => withHeaders(request, { [name]: [request.headers[name], 'text/plain'] });
  test.each([
    ['method', (request) => ({ ...request, method: 'PUT' }), 401, MISMATCH],
    ['path', (request) => ({ ...request, target: '/b?b=1' }), 401, MISMATCH],
    ['query', (request) => ({ ...request, target: '/a?b=2' }), 401, MISMATCH],
    ['a second "?"', (request) => ({ ...request, target: '/a??b=1' }), 401, MISMATCH],
    ['body', (request) => ({ ...request, body: '{"n":2}' }), 401, MISMATCH],
    ['no body', (request) => ({ ...request, body: undefined }), 401, MISMATCH],
    ['body and digest', (sent) => header('x-trustplane-body-sha256', hex('x'))({ ...sent, body: 'x' }), 401, MISMATCH],
    ['a signed header', header('content-type', 'text/plain'), 401, MISMATCH],
    ['a signed header removed', header('content-type', undefined), 401, MISMATCH],
    ['content coding', header('content-encoding', 'gzip'), 401, MISMATCH],
    ['nonce', header('x-trustplane-nonce', 'other'), 401, MISMATCH],
    ['transcript digest', header('x-trustplane-transcript-sha256', hex('')), 401, MISMATCH],
    ['a false proof', header('x-trustplane-proof', 'A'.repeat(86)), 401, 'invalid_request_proof'],
    ['a short proof', header('x-trustplane-proof', 'AAAA'), 401, 'invalid_request_proof'],
    ...['proof', 'nonce', 'body-sha256', 'transcript-sha256'].flatMap((name) => [
      [`no ${name}`, header(`x-trustplane-${name}`, undefined), 401, 'invalid_request_proof'],
      [`two of ${name}`, twice(`x-trustplane-${name}`), 401, 'invalid_request_proof'],
    ]),
    ['a signed header twice', twice('content-type'), 400, 'request.invalid'],
    ['a signed header respelt', header('content_type', 'text/plain'), 400, 'request.invalid'],
    ['a second coding', header('content-encoding', ['identity', 'gzip']), 400, 'request.invalid'],
    ['a signed header in Connection', header('connection', 'close, content-type'), 400, 'request.invalid'],
    ['an escape that is not UTF-8', (request) => ({ ...request, target: '/a?b=%ff' }), 400, 'request.invalid'],
    [
      'DPoP',
      (sent) => header('authorization', sent.headers.authorization.replace('Bearer', 'DPoP'))(sent),
      401,
      INVALID,
    ],
  ])('%s', async (_name, alter, status, reason) => {
    const gateway = await startTrustplane();
    const request = gateway.prove(undefined, POST);
    await gateway.denies(alter(request), status, reason);
    await gateway.allows(request);
  });

  test('scheme, authority, route or key', async () => {
    const gateway = await startTrustplane();
    const passport = gateway.passport();
    for (const lines of [{ scheme: 'https' }, { authority: 'other.example' }, { route_id: 'other' }]) {
      await gateway.denies(withHeaders(gateway.prove(passport, { lines }), { host: 'other.example' }), 401, MISMATCH);
    }
    await gateway.denies(gateway.prove(passport, { proofKey: stranger }), 401, 'invalid_request_proof');
    await gateway.allows(gateway.prove(passport));
  });
});

test('the body is read only once the proof holds', async () => {
  const gateway = await startTrustplane({ route: { max_body: 4 } });
  await gateway.denies(gateway.prove(undefined, { ...POST, proofKey: stranger }), 401, 'invalid_request_proof');
  await gateway.denies(gateway.prove(undefined, POST), 413, 'body.too_large');
});

test('a passport serves one request, of several at once and across a restart', async () => {
  const other = { ...TRUSTPLANE_ISSUER, issuer: 'https://other.example' };
  const gateway = await startTrustplane({ config: { issuers: [TRUSTPLANE_ISSUER, other] } });
  const passport = gateway.passport({ jti: 'j1' });
  const answers = await Promise.all(Array.from({ length: 8 }, () => gateway.send(gateway.prove(passport))));
  expect(answers.map(({ json }) => json?.reason ?? 'allowed').sort()).toEqual([
    'allowed',
    ...Array(7).fill('jti_replay'),
  ]);
  expect(gateway.upstream.hits).toHaveLength(1);
  await gateway.restart();
  await gateway.denies(gateway.prove(gateway.passport({ jti: 'j1', sub: 'another' })), 401, 'jti_replay');
  await gateway.allows(gateway.prove(gateway.passport({ jti: 'j1', iss: other.issuer })));
});

test('a policy sees the caller, and its denial spends nothing', async () => {
  const when = [
    { path: 'caller.chain', operator: 'contains', value: SUBJECT },
    { path: 'args.n', operator: '==', value: 1 },
  ];
  const files = { 'p.yaml': { id: 'p', rules: [{ when, decision: 'allow', reason: 'test.allowed' }] } };
  const gateway = await startTrustplane({ route: { policy: 'p.yaml' }, files });
  const passport = gateway.passport();
  await gateway.denies(gateway.prove(passport, { ...POST, body: '{"n":2}' }), 403, 'policy.no_match');
  await gateway.allows(gateway.prove(passport, POST));
});

test('by default any selection of the usual headers may be signed, and no other', async () => {
  const gateway = await startTrustplane();
  const headers = { accept: '*/*', 'content-type': 'a/b', 'idempotency-key': '1', 'user-agent': 'u', 'x-tenant': 't' };
  for (const cover of [[], ['x-trustplane-nonce'], ['accept', 'content-type'], ['idempotency-key', 'user-agent']]) {
    await gateway.allows(gateway.prove(undefined, { headers, cover }));
  }
  await gateway.denies(gateway.prove(undefined, { headers }), 401, MISMATCH);
});

test("a route's allow-list is the only one", async () => {
  const gateway = await startTrustplane({ route: { trustplane: { headers: ['X-TrustPlane-Nonce', 'X-Tenant'] } } });
  const headers = { 'x-tenant': 't' };
  await gateway.denies(gateway.prove(), 401, MISMATCH);
  await gateway.denies(gateway.prove(undefined, { headers, cover: ['x-trustplane-nonce'] }), 401, MISMATCH);
  await gateway.allows(gateway.prove(undefined, { headers }));
});

test('with "query: normalized", one transcript stands for one query', async () => {
  const gateway = await startTrustplane({ route: { trustplane: { query: 'normalized' } } });
  const request = gateway.prove(undefined, { target: '/?a=1&a=b%2Bc' });
  for (const target of ['/?a=1&a=b+c', '/?a=b%2Bc&a=1'])
    await gateway.denies({ ...request, target }, 400, 'request.invalid');
  await gateway.allows(request);
});

test('a passport is never an access token, and one that fails is not anonymous', async () => {
  const routes = [{ id: 'open', path: '/open', accept: ['anonymous', 'oauth'] }];
  const gateway = await startTrustplane({
    issuer: { accept: ['oauth', 'trustplane'] },
    routes,
    route: { accept: ['oauth'] },
  });
  for (const target of ['/', '/open']) {
    const bare = { target, headers: { authorization: `Bearer ${gateway.passport()}` } };
    await gateway.refuses(bare, 401, 'invalid_request_proof');
  }
  await gateway.refuses(gateway.prove(), 401, 'credential.wrong_kind');
  const { headers } = await gateway.allows(gateway.prove(undefined, { target: '/open', routeId: 'open' }));
  expect([headers['countersign-kind'], headers['x-trustplane-subject']]).toEqual(['anonymous', undefined]);
});

describe('behind a front proxy that withholds the body', () => {
  async function startChecked(route, proxy = 'nginx') {
    const listen = `127.0.0.1:${await freePort()}`;
    const gateway = await startTrustplane({ route, config: { forward_auth: { listen, proxy } } });
    return { ...gateway, check: (request) => send(`http://${listen}`, CHECK_OF[proxy](request)) };
  }

  test('the application is left the signed digest to compare', async () => {
    const gateway = await startChecked();
    const request = gateway.prove(undefined, POST);
    expect((await gateway.check(request)).headers).toMatchObject({
      'countersign-body': 'unverified',
      'x-trustplane-body-sha256': hex(POST.body),
      'x-trustplane-subject': SUBJECT,
    });
    expectRefusal(await gateway.check(request), 401, 'jti_replay');
  });

  test("Envoy is told to remove a client's own identity header", async () => {
    const gateway = await startChecked({}, 'envoy');
    const { headers } = await gateway.check(withHeaders(gateway.prove(), { 'x-trustplane-subject': 'admin' }));
    expect(headers['x-envoy-auth-headers-to-remove'].split(',')).toContain('x-trustplane-subject');
  });

  test('a body where none was signed is refused', async () => {
    const gateway = await startChecked();
    expectRefusal(
      await gateway.check(withHeaders(gateway.prove(), { 'x-original-content-length': '5' })),
      401,
      MISMATCH,
    );
  });

  test('"signing: all" refuses a signed body, even with no other sign of it', async () => {
    const gateway = await startChecked({ signing: 'all' });
    expectRefusal(await gateway.check(gateway.prove(undefined, { ...POST, headers: {} })), 403, 'body.unavailable');
    expect((await gateway.check(gateway.prove())).status).toBe(200);
  });
});

import { expect, test } from 'vitest';
import { rpc } from '../../../mcp/support.js';
import { startIssuer, startUpstream } from '../../../support/servers.js';
import { makeKey } from '../../../support/signing.js';
import { HAS_REDIS, startRedis } from '../../../support/stores.js';
import { allowingIf, bearing, KEYS, MINT, now, revoke, startFor, startMcpFor } from '../support.js';

const mint = MINT.actpass;

test('a passport with no kid, iss or typ is found among the keys at the usual path', async () => {
  const issuer = await startIssuer();
  issuer.documents['/api/v1/passports/jwks'] = { keys: [makeKey().publicJwk, KEYS.eddsa.publicJwk] };
  const policy = allowingIf(['caller.chain[0]', '==', 'user-1'], ['caller.claims.tenant_id', '==', 't_acme']);
  const gateway = await startFor('actpass', { issuer: { issuer: issuer.url, jwks_file: undefined }, policy });
  const { headers } = await gateway.allows(bearing(mint({ iss: undefined })));
  expect(headers).toMatchObject({
    'countersign-kind': 'actpass',
    'countersign-subject': 'support',
    'countersign-issuer': issuer.url,
  });
  await gateway.refuses(bearing(mint({ iss: undefined }, { signer: makeKey() })), 401, 'passport.invalid');
  await gateway.refuses(bearing(mint({ iss: undefined, tenant_id: 't_other' })), 403, 'policy.no_match');
});

test('a bad passport is refused', async () => {
  const gateway = await startFor('actpass', { issuer: { actpass: { tenants: ['t_acme'] } } });
  for (const [token, reason = 'passport.invalid'] of [
    ['not-a-jwt'],
    [mint({}, { header: { alg: 'ES256' }, signer: KEYS.es256 })],
    [mint({}, { header: { typ: 'at+jwt' } })],
    [mint({ aud: 'mcp://other' })],
    [mint({ aud: undefined })],
    [mint({ jti: undefined })],
    [mint({ tenant_id: 7 })],
    [mint({ allowed_tools: undefined })],
    [mint({ allowed_resources: 'all' })],
    [mint({ resource_constraints: [] })],
    [mint({ cnf: { jkt: 'a-key' } })],
    [mint({ exp: undefined })],
    [mint({ exp: now() + 90_000 })],
    [mint({ iat: undefined, exp: now() + 960 })],
    [mint({ exp: now() - 1 }), 'passport.expired'],
    [mint({ iss: 'https://other.test' }), 'issuer.untrusted'],
    [mint({ tenant_id: 't_other' }), 'passport.tenant_mismatch'],
  ]) {
    await gateway.refuses(bearing(token), 401, reason);
  }
  await gateway.allows(bearing(mint()));
  await revoke(gateway, 'actpass', { subject: 'user-1' });
  await gateway.refuses(bearing(mint()), 401, 'credential.revoked');
});

test('a jti is spent once, by an accepted request alone, and stays spent', async () => {
  const gateway = await startFor('actpass', { policy: allowingIf(['request.path', '==', '/a']) });
  const token = mint({ jti: 'ap_1' });
  await gateway.refuses(bearing(token, { target: '/b' }), 403, 'policy.no_match');
  const answers = await Promise.all(Array.from({ length: 8 }, () => gateway.send(bearing(token))));
  expect(answers.map(({ status }) => status).sort()).toEqual([200, ...Array(7).fill(401)]);
  await gateway.restart();
  await gateway.refuses(bearing(mint({ jti: 'ap_1', goal: 'another' })), 401, 'passport.replay_detected');
  expect(gateway.upstream.hits).toHaveLength(1);
});

test('tools and resources are held to the route, in warn mode too', async () => {
  const route = { path: '/charges/{id}', resource: 'charge:{id}', mode: 'warn', policy: 'allow.yaml' };
  const gateway = await startFor('actpass', { route });
  const on = (id, claims) =>
    bearing(mint({ allowed_resources: ['charge:1'], ...claims }), { target: `/charges/${id}` });
  await gateway.allows(on(1));
  await gateway.refuses(on(2), 403, 'passport.resource_not_allowed');
  await gateway.refuses(on(1, { allowed_resources: [] }), 403, 'passport.resource_not_allowed');
  await gateway.refuses(on(1, { allowed_tools: ['*'] }), 403, 'passport.tool_not_allowed');
  await gateway.refuses(on(1, { allowed_tools: [] }), 403, 'passport.tool_not_allowed');
});

test('resources are held to the arguments that name them', async () => {
  const resources = [{ path: 'args.charge', prefix: 'charge:' }];
  const gateway = await startFor('actpass', { route: { actpass: { resources } } });
  const paying = (json) => bearing(mint({ allowed_resources: ['charge:7', 'invoice:8'] }), { json });
  await gateway.allows(paying({ charge: '7' }));
  for (const json of [{ charge: '8' }, { charge: '7.0' }, {}, { charge: '7', Charge: '8' }, { charge: ['7'] }]) {
    await gateway.refuses(paying(json), 403, 'passport.resource_not_allowed');
  }
});

test('constraints are held to the real arguments', async () => {
  const implied = { path: '/usd', tool: 'echo', accept: ['actpass'], actpass: { default_currency: 'usd' } };
  const gateway = await startFor('actpass', { routes: [implied] });
  const limited = (more) => mint({ resource_constraints: { max_amount: 10000, currency: 'usd', ...more } });
  const form = { method: 'POST', headers: { 'content-type': 'application/x-www-form-urlencoded' } };
  await gateway.allows(bearing(limited(), { json: { amount: 10000, currency: 'USD' } }));
  await gateway.allows(bearing(limited(), { ...form, body: 'amount=500&currency=usd' }));
  await gateway.allows(bearing(limited(), { target: '/usd', json: { amount: 1 } }));
  for (const request of [
    ...[10001, -1, '1e3', null, undefined].map((amount) => ({ json: { amount, currency: 'usd' } })),
    { json: { amount: 1, Amount: 99999, currency: 'usd' } },
    { json: { amount: 1 } },
    { target: '/a?amount=99999', json: { amount: 1, currency: 'usd' } },
    { target: '/usd?currency=eur', json: { amount: 1 } },
    { target: '/usd', json: { amount: 1, currency: 'eur' } },
    { ...form, body: 'amount=1&amount=99999&currency=usd' },
    { method: 'POST', body: '{"amount":1,"currency":"usd"}' },
  ]) {
    await gateway.refuses(bearing(limited(), request), 403, 'passport.constraint_failed');
  }
  for (const more of [{ max_items: 1 }, { max_amount: 'plenty' }, { max_amount: 2 ** 60 }, { currency: 7 }]) {
    await gateway.refuses(
      bearing(limited(more), { json: { amount: 1, currency: 'usd' } }),
      403,
      'passport.unsupported',
    );
  }
});

test("the passport's risk tier reaches the policy, and cannot lower the route's", async () => {
  const routes = [{ path: '/high', tool: 'echo', accept: ['actpass'], risk_tier: 'high', policy: 'policy.yaml' }];
  const gateway = await startFor('actpass', { routes, policy: allowingIf(['risk_tier', 'in', ['low', 'critical']]) });
  await gateway.allows(bearing(mint({ risk_tier: 'low' })));
  await gateway.refuses(bearing(mint({ risk_tier: 'medium' })), 403, 'policy.no_match');
  await gateway.refuses(bearing(mint({ risk_tier: 'low' }), { target: '/high' }), 403, 'policy.no_match');
  await gateway.allows(bearing(mint({ risk_tier: 'critical' }), { target: '/high' }));
});

test('policy_hash pins the policy that judges', async () => {
  const routes = [{ path: '/bare', tool: 'echo', accept: ['actpass'] }];
  const gateway = await startFor('actpass', { routes, policy: allowingIf() });
  await gateway.allows(bearing(mint()));
  const { policy_hash: hash } = gateway.decisions.at(-1);
  for (const policy_hash of [hash, `sha256:${hash}`]) await gateway.allows(bearing(mint({ policy_hash })));
  await gateway.refuses(bearing(mint({ policy_hash: '0'.repeat(64) })), 403, 'passport.policy_mismatch');
  await gateway.refuses(bearing(mint({ policy_hash: hash }), { target: '/bare' }), 403, 'passport.policy_mismatch');
});

test('a route may name the header', async () => {
  const gateway = await startFor('actpass', { route: { actpass: { header: 'X-Pass' } } });
  expect((await gateway.allows({ headers: { 'x-pass': mint() } })).headers['x-pass']).toBeUndefined();
  await gateway.refuses({ headers: { 'actpass-passport': mint() } }, 401, 'credential.missing');
});

test('on an MCP route it filters lists, and only a call spends it', async () => {
  const gateway = await startMcpFor('actpass');
  const token = mint({ resource_constraints: { max_amount: 5 } });
  await gateway.allows(gateway.message(token, 'ping'));
  expect(await gateway.listed(token)).toEqual(['echo']);
  await gateway.declines(gateway.call(token, 'erase'), 'passport.tool_not_allowed');
  await gateway.declines(gateway.call(token, 'echo', { amount: 6 }), 'passport.constraint_failed');
  await gateway.declines(
    gateway.message(token, 'resources/read', { uri: 'demo://a' }),
    'passport.resource_not_allowed',
  );
  await gateway.allows(gateway.call(token, 'echo', { amount: 5 }));
  await gateway.refuses(gateway.call(token, 'echo', { amount: 5 }), 401, 'passport.replay_detected');

  const forDocument = mint({ allowed_resources: ['demo://a'] });
  await gateway.declines(gateway.call(forDocument, 'echo'), 'passport.resource_not_allowed');
  const read = gateway.message(forDocument, 'resources/read', { uri: 'demo://a' });
  await gateway.allows(read);
  await gateway.refuses(read, 401, 'passport.replay_detected');
});

test('a route lists the policy hashes that ActPass issues', async () => {
  const gateway = await startFor('actpass', { route: { actpass: { policy_hashes: [`sha256:${'AB'.repeat(32)}`] } } });
  await gateway.allows(bearing(mint({ policy_hash: 'ab'.repeat(32) })));
  await gateway.refuses(bearing(mint({ policy_hash: 'cd'.repeat(32) })), 403, 'passport.policy_mismatch');
});

test('a refusal names the resource that was compared', async () => {
  const actpass = { resources: [{ path: 'args.charge', prefix: 'charge:' }] };
  const gateway = await startFor('actpass', { routes: [{ path: '/by', tool: 'echo', accept: ['actpass'], actpass }] });
  const detailAt = async (target) => {
    const request = bearing(mint({ allowed_resources: ['charge:7'] }), { target, json: { charge: '7' } });
    return (await gateway.refuses(request, 403, 'passport.resource_not_allowed')).json.detail;
  };
  expect(await detailAt('/a')).toContain('"https://api.test/a"');
  expect(await detailAt('/by?charge=8')).toContain('"charge:" + args.charge');
});

test("two tenants' agents of one name are counted and named apart, and revoked together", async () => {
  const route = { limits: [{ rate: 1, per: '1h' }], inject: [{ jwt: {} }] };
  const detectors = [{ type: 'burst', threshold: 2 }];
  const gateway = await startFor('actpass', { route, policy: allowingIf(), config: { detectors } });
  const of = (tenant_id) => bearing(mint({ tenant_id }), { headers: { 'x-actpass-tenant': 'forged' } });
  for (const tenant of ['t_a', 't_b']) {
    const { headers } = await gateway.allows(of(tenant));
    expect(headers).toMatchObject({ 'countersign-subject': 'support', 'x-actpass-tenant': tenant });
    const [token] = Object.values(headers).filter((value) => value.includes('eyJ'));
    expect(JSON.parse(Buffer.from(token.split('.')[1], 'base64url')).caller_tenant).toBe(tenant);
  }
  await gateway.refuses(of('t_a'), 429, 'limit.rate');
  await expect
    .poll(() => gateway.notices.filter(({ event }) => event === 'detector.fired'))
    .toMatchObject([{ tenant: 't_a' }]);
  await revoke(gateway, 'actpass', { subject: 'support' });
  for (const tenant of ['t_a', 't_b']) await gateway.refuses(of(tenant), 401, 'credential.revoked');
});

test("an MCP session is not another tenant's", async () => {
  const upstream = await startUpstream((_hit, response) => {
    response.writeHead(200, { 'content-type': 'application/json', 'mcp-session-id': 's-1' });
    response.end('{"jsonrpc":"2.0","id":1,"result":{}}');
  });
  const gateway = await startFor('actpass', { upstream, route: { path: '/mcp', mcp: {} } });
  const of = (tenant_id, method, headers) =>
    rpc({ id: 1, method }, { authorization: `Bearer ${mint({ tenant_id })}`, ...headers });
  await gateway.allows(of('t_a', 'initialize'));
  await gateway.allows(of('t_a', 'ping', { 'mcp-session-id': 's-1' }));
  expect((await gateway.send(of('t_b', 'ping', { 'mcp-session-id': 's-1' }))).status).toBe(404);
  expect(upstream.hits).toHaveLength(2);
});

test.skipIf(!HAS_REDIS)(
  'after Redis loses its data, one with no iat is held up for the assumed lifetime alone',
  async () => {
    const redis = await startRedis();
    const gateway = await startFor('actpass', { config: { store: { redis: redis.url } } });
    const lasting = (seconds) => bearing(mint({ iat: undefined, exp: gateway.seconds() + seconds }));
    const spent = lasting(900);
    await gateway.allows(spent);
    redis.command('flushall');
    await gateway.refuses(spent, 503, 'store.unavailable');
    gateway.clock.offset = 660_000;
    await gateway.refuses(spent, 503, 'store.unavailable');
    await gateway.allows(lasting(300));
  },
);

import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import canonicalize from 'canonicalize';
import { describe, expect, test } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { startIssuer } from '../support/servers.js';
import { makeKey } from '../support/signing.js';

const key = makeKey();
const rule = (decision, reason, ...when) => ({
  decision,
  reason,
  when: when.map(([path, operator, value]) => ({ path, operator, value })),
});
const POLICY = {
  id: 'amounts',
  rules: [
    rule('deny', 'too.large', ['args.amount', '>', 500]),
    rule('require_approval', 'needs.approval', ['args.amount', '>', 100]),
    rule('warn', 'unusual', ['args.amount', '==', 13]),
    rule('allow', 'fine'),
  ],
};

const withPolicy = (policy, route) =>
  startGateway(
    { routes: [{ id: 'r', path: '/**', accept: ['key'], policy: 'p.yaml', ...route }] },
    { files: { 'p.yaml': policy } },
  );
const post = (gateway, body, headers) => gateway.sign(key, { method: 'POST', body, headers });

describe('a policy', () => {
  test.for([
    ['{"amount":501}', {}, 403, 'too.large'],
    ['amount=501', { 'content-type': 'application/x-www-form-urlencoded' }, 403, 'too.large'],
    ['{"amount":101}', {}, 403, 'approval.pending'],
    ['{"Amount":501}', {}, 403, 'policy.undecidable'],
    ['{"amount":501}', { 'content-type': 'text/plain' }, 403, 'policy.undecidable'],
    ['{"amount":1,"amount":501}', {}, 400, 'body.duplicate_key'],
  ])('refuses %s with %j', async ([body, headers, status, reason]) => {
    const gateway = await withPolicy(POLICY);
    await gateway.allows(post(gateway, '{"amount":100}'));
    await gateway.refuses(post(gateway, body, headers), status, reason);
  });

  test('in warn mode lets all through that is authenticated, and says so', async () => {
    const gateway = await withPolicy(POLICY, { mode: 'warn' });
    for (const amount of [501, 101, 13, 1]) await gateway.allows(post(gateway, JSON.stringify({ amount })));
    expect(gateway.decisions.map(({ outcome, reason_code }) => `${outcome} ${reason_code}`)).toEqual([
      ...['warn too.large', 'warn needs.approval', 'warn unusual', 'allow fine'],
    ]);
    await gateway.refuses({ ...post(gateway, '{}'), method: 'PUT' }, 401, 'invalid_signature');
    await gateway.refuses({}, 401, 'credential.missing');
  });

  test("sees the route's names and the decoded path, and only headers that the upstream will get", async () => {
    const seen = rule(
      'allow',
      'seen',
      ['tool', '==', 'crm.read'],
      ['resource', '==', 'crm:a b'],
      ['risk_tier', '==', 'low'],
      ['request.path', '==', '/c/a b'],
      ['request.params.id', '==', 'a b'],
      ['request.headers.x-mode', '==', 'safe'],
    );
    const route = { path: '/c/{id}', tool: 'crm.read', resource: 'crm:{id}', risk_tier: 'low' };
    const gateway = await withPolicy({ id: 'p', rules: [seen] }, route);
    const get = (headers) => gateway.sign(key, { target: '/c/a%20b', headers: { 'x-mode': 'safe', ...headers } });
    await gateway.allows(get());
    await gateway.refuses(get({ connection: 'x-mode' }), 403, 'policy.undecidable');
  });

  test.for([
    [['request.headers.content-length', '>', 5], { body: '{"a":1234}' }, 'ruled.out'],
    [
      ['request.headers.upgrade', 'exists'],
      { method: 'GET', headers: { connection: 'Upgrade', upgrade: 'websocket' } },
      'ruled.out',
    ],
    [['request.headers.x-sudo', 'exists'], { headers: { 'x-sudo': '1', connection: 'x-sudo' } }, 'policy.undecidable'],
  ])('that denies %j is not dodged by a header that the gateway handles', async ([condition, how, reason]) => {
    const gateway = await withPolicy({ id: 'p', rules: [rule('deny', 'ruled.out', condition), rule('allow', 'fine')] });
    await gateway.allows(post(gateway, '{}'));
    await gateway.refuses(gateway.sign(key, { method: 'POST', ...how }), 403, reason);
  });

  test('leaves one audit event for each decision, with its rule and hash and without the query', async () => {
    const gateway = await withPolicy(POLICY);
    const request = gateway.sign(key, { method: 'POST', target: '/x?password=hunter2', body: '{"amount":501}' });
    const { json, headers } = await gateway.refuses(request, 403, 'too.large');
    await gateway.send({ target: '/.well-known/jwks.json' });
    expect(json).toMatchObject({ rule: 'rules[0]', policy_hash: expect.stringMatching(/^[0-9a-f]{64}$/) });
    expect(gateway.decisions).toMatchObject([
      {
        version: 'trustplane-auth-audit-event-v0.1',
        occurred_at: expect.stringMatching(/^\d{4}-.*Z$/),
        ...{
          component: 'adapter',
          outcome: 'deny',
          accepted: false,
          reason_code: 'too.large',
          detail_reason: json.detail,
        },
        ...{ request_id: headers['countersign-request-id'], route_id: 'r', issuer: 'self' },
        ...{
          subject: `urn:jkt:sha-256:${key.thumbprint}`,
          policy_id: 'amounts',
          policy_version: json.policy_hash,
          rule: 'rules[0]',
        },
      },
    ]);
    expect(JSON.stringify(gateway.decisions)).not.toContain('hunter2');
  });
});

describe('a bundle', () => {
  const author = makeKey();

  /** Signed as the docs describe it, with no code of the gateway's. */
  function signedBundle(source, members = {}) {
    const route = { route_id: 'o', method: 'POST', path_template: '/', allowed_sources: [source] };
    const bundle = {
      ...{ version: 'trustplane-bundle-v1', route_groups: [{ route_group_id: 'g', routes: [route] }] },
      ...{ default_freshness_class: 'bounded', default_max_staleness_seconds: 300, ...members },
      ...{ signed_by: { issuer: 'test', kid: 'k', alg: 'Ed25519' }, signature: { format: 'countersign-jcs-v1' } },
    };
    return {
      ...bundle,
      signature: { ...bundle.signature, value: author.sign(canonicalize(bundle)).toString('base64url') },
    };
  }

  async function withBundle({ source, members, entry, route } = {}) {
    const issuer = await startIssuer();
    const allowed = { issuer: issuer.url, trust_domain: '127.0.0.1', subject_prefix: 'aauth:helper@', ...source };
    const gateway = await startGateway(
      {
        issuers: [{ issuer: issuer.url, accept: ['aauth-agent'], ...entry }],
        bundles: [{ id: 'b', source: 'b.json', public_key: 'b.pub', poll: '50ms' }],
        routes: [{ path: '/**', accept: ['aauth-agent', 'key'], bundle: 'b', ...route }],
      },
      { files: { 'b.json': signedBundle(allowed, members), 'b.pub': author.publicJwk } },
    );
    const call = (claims, body = '{"amount":1}') =>
      gateway.sign(key, { method: 'POST', body, token: issuer.agentToken(key, claims) });
    const replace = (changes) =>
      writeFileSync(join(gateway.dir, 'b.json'), JSON.stringify(signedBundle(allowed, changes)));
    return { gateway, call, replace };
  }

  test('admits its sources alone, in warn mode too', async () => {
    const { gateway, call } = await withBundle({ route: { mode: 'warn' } });
    await gateway.allows(call());
    await gateway.refuses(call({ sub: 'aauth:other@agents.example' }), 403, 'source_subject_mismatch');
    await gateway.refuses(post(gateway, '{}'), 403, 'source_issuer_mismatch');
    await gateway.refuses(gateway.sign(key), 403, 'bundle_route_missing');
  });

  test.for([
    [undefined, 'attested_workload', false],
    ['remote_kms', 'attested_workload', false],
    ['hardware_local', 'software', false],
    ['hardware_local', undefined, false],
    ['hardware_local', 'attested_workload', true],
  ])('with a ceiling of %s, a claim of %s meets hardware_local: %s', async ([ceiling, claimed, meets]) => {
    const { gateway, call } = await withBundle({
      source: { required_key_binding: 'hardware_local' },
      entry: { max_key_binding: ceiling },
    });
    const request = call({ cnf: { jwk: key.publicJwk, key_binding: claimed } });
    await (meets ? gateway.allows(request) : gateway.refuses(request, 403, 'insufficient_key_binding'));
  });

  test("has a policy that the route's own cannot widen", async () => {
    const { gateway, call } = await withBundle({ members: { policy: POLICY }, route: { policy: 'allow.yaml' } });
    await gateway.allows(call());
    await gateway.refuses(call({}, '{"amount":501}'), 403, 'too.large');
  });

  test('has a narrow route that no other spelling gets past', async () => {
    const source = { issuer: 'self', trust_domain: 'self', subject_prefix: 'urn:' };
    const routes = [
      { route_id: 'one', method: 'GET', path_template: '/orders/{id}', allowed_sources: [source] },
      { route_id: 'export', method: 'GET', path_template: '/orders/export', allowed_sources: [] },
    ];
    const { gateway } = await withBundle({ members: { route_groups: [{ route_group_id: 'g', routes }] } });
    await gateway.allows(gateway.sign(key, { target: '/orders/7' }));
    for (const spelling of ['EXPORT', 'export.', 'export%20', 'export%3Bx', '%2565xport']) {
      await gateway.refuses(gateway.sign(key, { target: `/orders/${spelling}` }), 400, 'path.ambiguous');
    }
  });

  test('goes stale, and is fresh again once its file is touched', async () => {
    const { gateway, call } = await withBundle();
    gateway.clock.offset = 301_000;
    await gateway.refuses(call(), 503, 'stale_bundle_fail_closed');
    utimesSync(join(gateway.dir, 'b.json'), gateway.seconds(), gateway.seconds());
    await expect.poll(async () => (await gateway.send(call())).status).toBe(200);
  });

  test('cannot be rolled back by a restart', async () => {
    const { gateway, replace } = await withBundle({ members: { sequence: 5 } });
    replace({ sequence: 4 });
    await expect(gateway.restart()).rejects.toThrow(/b\.json:1: sequence: this would be a rollback/);
    replace({ sequence: 6 });
    await gateway.restart();
  });
});

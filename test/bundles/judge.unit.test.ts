import { describe, expect, test } from 'vitest';
import { loadText } from '../policy/support.js';
import { publicVectors } from '../support/files.js';
import { bundleWith, CALLER, routeWith, serving as servingWith, sourceWith } from './support.js';

const serving = (content) => servingWith(content, { inMemory: true });
const withRoute = (route, rest = {}) => serving(bundleWith(rest, [routeWith(route)]));

test("a grant carries the route's risk and the embedded policy, hashed as its own file would be", async () => {
  const policy = { id: 'inner', rules: [{ decision: 'allow' }] };
  const { world, source } = await withRoute({ risk: 'high' }, { policy });
  expect(world.judge(source)).toMatchObject({
    routeId: 'orders',
    risk: 'high',
    requiredKeyBinding: 'software',
    policy: { id: 'inner', hash: loadText(policy).hash },
  });
});

test('a literal beats a template, in either order', async () => {
  const templates = ['/o/**', '/{x}/b', '/o/{id}', '/o/a'];
  for (const order of [templates, templates.toReversed()]) {
    const { outcome } = await serving(
      bundleWith(
        {},
        order.map((path) => routeWith({ route_id: path, path_template: path })),
      ),
    );
    expect(['/o/a', '/o/b', '/p/b', '/o/a/b'].map((path) => outcome({}, path))).toEqual([
      '/o/a',
      '/o/{id}',
      '/{x}/b',
      '/o/**',
    ]);
    expect(outcome({}, '/p/a')).toBe('bundle_route_missing');
    expect(outcome({}, '/o/a', 'POST')).toBe('bundle_route_missing');
  }
});

describe('sources', () => {
  test('one source has to match on everything, and the one that got furthest gives the code', async () => {
    const sources = [
      sourceWith({ trust_domain: 'other.local', subject_prefix: 'job:' }),
      { issuer: CALLER.issuer, subject_exact: 'svc:a' },
      sourceWith({ issuer: 'https://other.example', subject_prefix: '' }),
    ];
    const { outcome } = await withRoute({ allowed_sources: sources }, { trust_domain: 'example.local' });
    expect(outcome()).toBe('orders');
    expect(outcome({ trustDomain: 'other.local', subject: 'job:1' })).toBe('orders');
    expect(outcome({ issuer: 'https://other.example', subject: 'anyone' })).toBe('orders');
    expect(outcome({ issuer: `${CALLER.issuer}/` })).toBe('source_issuer_mismatch');
    expect(outcome({ trustDomain: 'third.local' })).toBe('source_trust_domain_mismatch');
    expect(outcome({ subject: 'svc:ab' })).toBe('source_subject_mismatch');
    expect(outcome({ subject: 'job:1' })).toBe('source_subject_mismatch');
  });

  test.each([[[]], [undefined]])('%j admits nobody', async (allowed_sources) => {
    expect((await withRoute({ allowed_sources })).outcome()).toBe('source_issuer_mismatch');
  });

  test.each([
    ['hardware_local', 'software', 'software'],
    ['software', 'hardware_local', 'remote_kms'],
    ['remote_kms', undefined, 'hardware_local'],
  ])('the strongest of %s, %s and %s is required', async (byDefault, byRoute, bySource) => {
    const { world, source, outcome } = await withRoute(
      { required_key_binding: byRoute, allowed_sources: [sourceWith({ required_key_binding: bySource })] },
      { default_required_key_binding: byDefault },
    );
    expect(outcome({ keyBinding: 'remote_kms' })).toBe('insufficient_key_binding');
    expect(outcome({ keyBinding: 'hardware_local' })).toBe('orders');
    expect(world.judge(source, { keyBinding: 'attested_workload' }).requiredKeyBinding).toBe('hardware_local');
  });

  const provenance = { profile: 'k8s', posture: 'verified' };
  const spending = (max_txn_value) => ({ provenance, context: { purpose: 'refund', max_txn_value } });

  test.each([
    [spending('1000.00'), 'orders'],
    [spending(5), 'orders'],
    [{ provenance, ctx: { values: spending('1').context } }, 'orders'],
    [{}, 'missing_provenance'],
    [{ provenance: { posture: 'verified' } }, 'missing_provenance'],
    [{ provenance: { ...provenance, profile: 'vm' } }, 'provenance_mismatch'],
    [{ provenance: { ...provenance, posture: ['verified'] } }, 'provenance_mismatch'],
    [{ provenance, context: { max_txn_value: 1 } }, 'missing_context'],
    [spending(undefined), 'missing_context'],
    [spending('1000.000000000000000001'), 'context_mismatch'],
    [spending('1e2'), 'context_mismatch'],
    [spending(-1), 'context_mismatch'],
    [{ ...spending(1), ctx: { values: { purpose: 'payout' } } }, 'context_mismatch'],
  ])("under the bundle's and the source's policies, %j gives %s", async (claims, expected) => {
    const source = sourceWith({
      provenance_policy: { required_posture: 'verified' },
      context_policy: { max_txn_value: 1000 },
    });
    const { outcome } = await withRoute(
      { allowed_sources: [source] },
      { provenance_policy: { profile: 'k8s' }, context_policy: { required_purpose: 'refund' } },
    );
    expect(outcome({ claims })).toBe(expected);
  });
});

test.each([
  [{ freshness_class: 'realtime' }, 5000, 'orders'],
  [{ freshness_class: 'realtime' }, 5001, 'stale_bundle_fail_closed'],
  [{}, 60_000, 'orders'],
  [{}, 60_001, 'stale_bundle_fail_closed'],
  [{ freshness_class: 'bounded', max_staleness_seconds: 1 }, 1001, 'stale_bundle_fail_closed'],
  [{ max_staleness_seconds: 0 }, 0, 'bundle.misconfigured'],
  [{ freshness_class: 'offline-ok' }, 1e12, 'orders'],
  [{ freshness_class: 'offline_ok' }, 1e12, 'orders'],
  [{ freshness_class: 'eventual' }, 0, 'bundle_freshness_unknown'],
])('a route with %j, %d ms later, gives %s', async (route, age, expected) => {
  const { world, outcome } = await withRoute(route);
  world.now += age;
  expect(outcome()).toBe(expected);
});

test('a bundle that says nothing of freshness denies', async () => {
  expect((await withRoute({}, { default_max_staleness_seconds: undefined })).outcome()).toBe('bundle.misconfigured');
});

test.each(['2100-01-01T01:00:00+01:00', 4102444800])('a loaded bundle stops admitting at %s', async (expires_at) => {
  const { world, outcome } = await withRoute({ freshness_class: 'offline-ok' }, { expires_at });
  world.now = Date.UTC(2100, 0, 1) - 1;
  expect(outcome()).toBe('orders');
  world.now += 1;
  expect(outcome()).toBe('bundle.expired');
});

test('revocations name a subject or token of one issuer, or a key anywhere', async () => {
  const key = Buffer.alloc(32, 1).toString('base64url');
  const { issuer } = CALLER;
  const { outcome } = await withRoute(
    { allowed_sources: [sourceWith(), sourceWith({ issuer: 'self', subject_prefix: '' })] },
    { revocations: [{ issuer, subject: 'svc:gone' }, { issuer, jti: 't1' }, { key }] },
  );
  const durable = { issuer: 'self', subject: `urn:jkt:sha-256:${key}`, key: 'short-lived' };
  for (const caller of [{ subject: 'svc:gone' }, { tokenId: 't1' }, { key }, durable]) {
    expect(outcome(caller)).toBe('bundle.revoked');
  }
  for (const caller of [{}, { tokenId: 't2', key: 'other' }, { issuer: 'self', subject: 'svc:gone', tokenId: 't1' }]) {
    expect(outcome(caller)).toBe('orders');
  }
});

const vector = publicVectors('trustplane/bundle-v1.source-rules.json');
const taxonomy = publicVectors('trustplane/signer-taxonomy-v1.json');

describe.skipIf(!vector || !taxonomy)("TrustPlane's vectors", () => {
  const software = { issuer: 'https://issuer.example/software-jwks', subject: 'service:orders-client' };
  const oidc = { issuer: 'https://issuer.example/oidc', subject: 'system:serviceaccount:automation:orders-runner' };
  const spire = { issuer: 'https://issuer.example/spire', subject: 'spiffe://example.local/ns/orders/sa/a' };
  const attested = { ...spire, keyBinding: 'attested_workload' };
  const provenance = {
    profile: 'trustplane-spiffe-spire-k8s-v1',
    spiffe_trust_domain: 'example.local',
    posture: 'spiffe_svid_verified',
  };

  test.each([
    [software, 'orders.search'],
    [{ ...software, subject: oidc.subject }, 'source_subject_mismatch'],
    [{ ...oidc, claims: { context: { tool_name: 'orders-runner', workflow_id: 'orders-search' } } }, 'orders.search'],
    [{ ...oidc, claims: { context: { tool_name: 'orders-runner', workflow_id: 'other' } } }, 'context_mismatch'],
    [oidc, 'missing_context'],
    [{ ...attested, claims: { provenance } }, 'orders.search'],
    [{ ...attested, claims: { provenance: { ...provenance, spiffe_trust_domain: 'x' } } }, 'provenance_mismatch'],
    [{ ...spire, claims: { provenance } }, 'insufficient_key_binding'],
  ])('source rules, case %#', async (caller, expected) => {
    expect((await serving(vector.policy_bundle)).outcome(caller, '/v1/orders/search')).toBe(expected);
  });

  test('signer classes rank as published', async () => {
    for (const required of taxonomy.classes) {
      const { outcome } = await withRoute({ required_key_binding: required.class });
      for (const held of taxonomy.classes) {
        expect(outcome({ keyBinding: held.class }) === 'orders').toBe(held.rank >= required.rank);
      }
    }
  });
});

import { expect, test } from 'vitest';
import { KEYS, signed } from '../../../bundles/support.js';
import { publicVectors } from '../../../support/files.js';
import { startGateway } from '../../../support/gateway.js';
import { ISSUER_KEY, mintPassport, provedRequest, TRUSTPLANE_FILES, withHeaders } from './support.js';

const vectors = (name) => publicVectors(`trustplane/${name}.json`);
const rules = vectors('bundle-v1.source-rules');
const sdk = vectors('signed-requests');

function startOrders(bundle, issuers, files, now) {
  return startGateway(
    {
      resource: 'https://orders.example',
      issuers: issuers.map((entry) => ({ accept: ['trustplane'], trust_domain: 'example.local', ...entry })),
      bundles: [{ id: 'orders', source: 'bundle.json', public_key: 'key.pem' }],
      routes: [{ path: '/v1/**', accept: ['trustplane'], bundle: 'orders' }],
    },
    { files: { 'bundle.json': signed(bundle), 'key.pem': KEYS.publicKey, ...files }, now },
  );
}

test.skipIf(!rules)('each source of the published bundle admits its own sort of caller, and no less', async () => {
  const sources = rules.policy_bundle.route_groups[0].routes[0].allowed_sources;
  expect(sources.map((source) => source.source_type)).toEqual(rules.expected_source_types);
  const entry = { jwks_file: 'trustplane-keys.json', max_key_binding: 'attested_workload' };
  const issuers = sources.map(({ issuer }) => ({ issuer, ...entry }));
  const gateway = await startOrders(rules.policy_bundle, issuers, TRUSTPLANE_FILES);
  const search = (claims, cnf) => {
    const passport = mintPassport({ aud: 'orders-api', ...claims }, { signer: ISSUER_KEY, cnf });
    return provedRequest(gateway.resource, 'orders.search', passport, { target: '/v1/orders/search' });
  };
  const [software, oidc, spire] = sources.map(({ issuer, subject_exact, subject_prefix }) => ({
    iss: issuer,
    sub: subject_exact ?? `${subject_prefix}runner`,
  }));
  await gateway.allows(search(software));
  await gateway.refuses(search(oidc), 403, 'missing_context');
  await gateway.allows(search({ ...oidc, context: { tool_name: 'orders-runner', workflow_id: 'orders-search' } }));
  const provenance = {
    profile: 'trustplane-spiffe-spire-k8s-v1',
    spiffe_trust_domain: 'example.local',
    posture: 'spiffe_svid_verified',
  };
  await gateway.refuses(search({ ...spire, provenance }), 403, 'insufficient_key_binding');
  await gateway.allows(search({ ...spire, provenance }, { key_binding: 'attested_workload' }));
});

test.skipIf(!sdk || !rules).each(sdk?.vectors ?? [{}])("the SDK's request $id is allowed once", async (vector) => {
  const bundle = structuredClone(rules.policy_bundle);
  const { routes } = bundle.route_groups[0];
  routes.push({ ...routes[0], route_id: 'orders.create', method: 'POST', path_template: '/v1/orders' });
  // The file's age is counted against the vector's clock.
  for (const route of routes) route.freshness_class = 'offline-ok';
  const issuers = [{ issuer: sdk.issuer, jwks_file: 'keys.json' }];
  const gateway = await startOrders(bundle, issuers, { 'keys.json': { keys: [sdk.issuer_key] } }, vector.now * 1000);
  const request = { ...vector.request, headers: Object.fromEntries(vector.request.headers) };

  const target = `${request.target}${request.target.includes('?') ? '&' : '?'}admin=1`;
  await gateway.refuses({ ...request, target }, 401, 'request_binding_mismatch');
  await gateway.refuses({ ...request, body: '{"sku": "B-2"}' }, 401, 'request_binding_mismatch');
  await gateway.refuses(withHeaders(request, { 'X-TrustPlane-Nonce': 'other' }), 401, 'request_binding_mismatch');

  const hit = await gateway.allows(withHeaders(request, { 'User-Agent': 'Python-urllib/3.12' }));
  expect([hit.url, String(hit.body)]).toEqual([request.target, request.body]);
  expect(hit.headers['x-trustplane-subject']).toBe('service:orders-client');
  expect(gateway.decisions.at(-1)).toMatchObject({
    audience: 'orders-api',
    transcript_sha256: request.headers['X-TrustPlane-Transcript-SHA256'],
  });
  await gateway.refuses(request, 401, 'jti_replay');
});

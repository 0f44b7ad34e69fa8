import { expect, test } from 'vitest';
import { allowLists } from '../../../../src/callers/kinds/trustplane/allow-lists.js';
import { readPassport } from '../../../../src/callers/kinds/trustplane/passport.js';
import { normalizeQuery, sha256, transcriptOf } from '../../../../src/callers/kinds/trustplane/transcript.js';
import { KEY_BINDINGS } from '../../../../src/model/caller.js';
import { HeaderFields } from '../../../../src/util/header-fields.js';
import { KEYS, signed } from '../../../bundles/support.js';
import { publicVectors } from '../../../support/files.js';
import { startGateway } from '../../../support/gateway.js';
import { ISSUER_KEY, mintPassport, provedRequest, TRUSTPLANE_FILES, withHeaders } from './support.js';

const vectors = (name) => publicVectors(`trustplane/${name}.json`);
const bodies = vectors('body-sha256-v1');
const taxonomy = vectors('signer-taxonomy-v1');
const minimal = vectors('passport-v1.minimal-valid-claims');
const rules = vectors('bundle-v1.source-rules');
const sdk = vectors('signed-requests');

test.skipIf(!bodies)('body digests', () => {
  expect(bodies.vectors.map((body) => sha256(Buffer.from(body.bytes_utf8)))).toEqual(
    bodies.vectors.map((body) => body.sha256),
  );
});

test.skipIf(!taxonomy)('the order of key bindings', () => {
  expect(KEY_BINDINGS).toEqual(taxonomy.ordering);
  expect(KEY_BINDINGS).toEqual(taxonomy.classes.toSorted((a, b) => a.rank - b.rank).map((entry) => entry.class));
});

for (const name of ['transcript-v1', 'transcript-v1.ambiguous-query-headers']) {
  const vector = vectors(name);
  test.skipIf(!vector)(`${name} is rebuilt byte for byte, by a default allow-list`, () => {
    const { raw_request: raw, transcript: given, canonical } = vector;
    const headers = new HeaderFields(raw.headers.flatMap(({ name, value }) => [name, value]));
    const fields = {
      ...{ method: given.method, origin: `${given.scheme}://${given.authority}`, path: given.path },
      ...{ audience: given.audience, routeId: given.route_id, jti: given.passport_jti },
      ...{ issuedAt: given.issued_at, keyBinding: given.key_binding, nonce: headers.get('x-trustplane-nonce') },
      ...{ normalizedQuery: normalizeQuery(raw.query), bodySha256: sha256(raw.body_utf8) },
    };
    const candidates = allowLists(headers, undefined).map((list) => transcriptOf(fields, list));
    expect(candidates.filter((text) => sha256(text) === canonical.sha256)).toEqual([canonical.lines.join('\n')]);
  });
}

test.each([
  ['a', 'a='],
  ['a=b+c', 'a=b%2Bc'],
  ['a=1&', '=&a=1'],
  ['a=b=c', 'a=b%3Dc'],
  ['a=1;b=2', 'a=1%3Bb%3D2'],
  ['a-b=1&a=2', 'a=2&a-b=1'],
  ["a=(*)!'%7e%c3%a9", 'a=%28%2A%29%21%27~%C3%A9'],
  ['?a=1', '%3Fa=1'],
  ['a=%ff', undefined],
  ['a=%2', undefined],
])('the query %s is normalized to %s', (query, normalized) => {
  expect(normalizeQuery(query)).toBe(normalized);
});

test.skipIf(!minimal)('the minimal passport is read, and needs each of its required claims', () => {
  const read = (claims) => readPassport({ header: { alg: 'EdDSA', typ: 'JWT', kid: 'k' }, claims });
  expect(read(minimal.claims)).toMatchObject({ audience: 'orders-api', claimedKeyBinding: 'hardware_local' });
  // Without "iss" there is no issuer to trust, which is judged later.
  for (const path of minimal.required_claims.filter((name) => name !== 'iss')) {
    const claims = structuredClone(minimal.claims);
    const [outer, inner] = path.split('.');
    delete (inner ? claims[outer] : claims)[inner ?? outer];
    expect(read(claims).detail).toContain(`"${path}"`);
  }
});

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

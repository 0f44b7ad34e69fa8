import { expect, test, vi } from 'vitest';
import { startIssuer } from '../../../support/servers.js';
import { makeKey } from '../../../support/signing.js';
import { allowingIf, bearing, KEYS, MINT, now, revoke, startEndpoint, startFor } from '../support.js';

const mint = MINT.stack;
const withOwn = (own) => mint({}, { own });
const withService = (service) => mint({}, { service });

test('a passport is checked with the keys at the usual path', async () => {
  const issuer = await startIssuer();
  issuer.documents['/v1/.well-known/jwks.json'] = { keys: [KEYS.eddsa.publicJwk] };
  const policy = allowingIf(['caller.chain[0]', '==', 'op_1'], ['caller.chain[1]', '==', 'agt_1']);
  const gateway = await startFor('stack', { issuer: { issuer: issuer.url, jwks_file: undefined }, policy });
  const { headers } = await gateway.allows(bearing(mint({ iss: issuer.url })));
  expect(headers).toMatchObject({
    'countersign-kind': 'stack',
    'countersign-subject': 'agt_1',
    'countersign-scope': 'read',
  });
  await gateway.refuses(bearing(mint()), 401, 'issuer.untrusted');
});

test('a bad passport is refused', async () => {
  const gateway = await startFor('stack', { issuer: { stack: { operators: ['op_1'] } } });
  for (const [token, reason = 'PASSPORT_INVALID'] of [
    ['not-a-jwt'],
    [mint({}, { signer: makeKey('Ed25519', 'k1') })],
    [mint({}, { header: { kid: 'unknown' } })],
    [mint({}, { header: { alg: 'ES256' }, signer: KEYS.es256 })],
    [mint({}, { header: { typ: 'at+jwt' } })],
    ...['aud', 'jti', 'sub', 'iat', 'exp', 'stk'].map((name) => [mint({ [name]: undefined })]),
    [mint({ aud: 'stack:checkpoint' })],
    [mint({ iat: now() + 120 })],
    ...['operator_id', 'services', 'identity_claims'].map((name) => [withOwn({ [name]: undefined })]),
    [withOwn({ agent_id: 'agt_2' })],
    [withOwn({ delegation_depth: 5, parent_passport_id: 'ppt_0' })],
    [withOwn({ delegation_depth: 1 })],
    [withOwn({ parent_passport_id: 'ppt_0' })],
    [withOwn({ mission_ids: ['a', 'b'] })],
    [withOwn({ authority_refs: Array(9).fill({}) })],
    [withOwn({ workspace_command: {} })],
    [withOwn({ platform_intent: {} })],
    [withService({ scopes: ['read write'] })],
    [mint({ exp: now() - 1 }), 'PASSPORT_EXPIRED'],
    [withOwn({ operator_id: 'op_2' }), 'passport.tenant_mismatch'],
  ]) {
    await gateway.refuses(bearing(token), 401, reason);
  }
  await gateway.allows(bearing(withOwn({ delegation_depth: 4, parent_passport_id: 'ppt_0', unknown: true })));
});

test.each([
  [{ delegation_depth: 1, parent_passport_id: 'ppt_0' }, { jti: 'ppt_0' }],
  [{ session_id: 'ses_1' }, { session_id: 'ses_1' }],
  [{ mission_ids: ['mis_1'] }, { mission_id: 'mis_1' }],
])('a passport with %j falls to a revocation of %j', async (own, target) => {
  const gateway = await startFor('stack');
  const request = bearing(withOwn(own));
  await gateway.allows(request);
  await revoke(gateway, 'stack', target);
  await gateway.refuses(request, 401, 'PASSPORT_REVOKED');
  await gateway.allows(bearing(mint()));
});

test("a route's scopes are held to those of its service, and another service is an overreach", async () => {
  const config = { detectors: [{ type: 'undeclared_service', threshold: 1, per: '1m' }] };
  const gateway = await startFor('stack', { route: { scopes: ['write'], stack: { service: 'slack' } }, config });
  const holding = (...pairs) => {
    const services = pairs.map(([service_name, scope]) => ({ service_name, scopes: [scope] }));
    return bearing(withOwn({ services }));
  };
  await gateway.allows(holding(['slack', 'write']));
  await gateway.allows(holding(['slack', '*']));
  await gateway.refuses(holding(['github', '*'], ['slack', 'read']), 403, 'scope.insufficient');
  await gateway.refuses(holding(['github', 'write']), 403, 'passport.service_not_granted');
  await vi.waitFor(() => expect(gateway.notices.filter(({ detector }) => detector)).toHaveLength(1));
});

test('credential_ref chooses among the injected credentials', async () => {
  const inject = [
    { header: 'Authorization', value: 'Bearer first-secret', credential_ref: 'ref_1' },
    { header: 'Authorization', value: 'Bearer second-secret', credential_ref: 'ref_2' },
    { header: 'X-Common', value: 'common-secret' },
  ];
  const gateway = await startFor('stack', { route: { inject, accept: ['stack', 'anonymous'] }, policy: allowingIf() });
  const sent = async (request) => {
    const { rawHeaders } = await gateway.allows(request);
    return rawHeaders.filter((value) => value.endsWith('-secret'));
  };
  expect(await sent(bearing(mint()))).toEqual(['Bearer first-secret', 'common-secret']);
  expect(await sent(bearing(withService({ credential_ref: 'ref_2' })))).toEqual([
    'Bearer second-secret',
    'common-secret',
  ]);
  expect(await sent({})).toEqual(['common-secret']);
  for (const credential_ref of ['ref_3', undefined]) {
    await gateway.refuses(bearing(withService({ credential_ref })), 403, 'passport.credential_unknown');
  }
});

test('one unexpired claim has to meet each identity requirement', async () => {
  const personal = { requires_claim: 'verified_identity', requires_pii: true, lawful_basis: 'consent' };
  const identity = [
    { layer: 'humanity' },
    { layer: 'identity', providers: ['plaid'], minimum_assurance: 'substantial', ...personal },
  ];
  const gateway = await startFor('stack', { route: { stack: { identity } } });
  const human = { layer: 'humanity', provider: 'id_me', assurance_level: 'low', expires_at: now() + 60 };
  const known = {
    ...human,
    layer: 'identity',
    claim_type: 'verified_identity',
    provider: 'plaid',
    assurance_level: 'high',
  };
  const showing = (...identity_claims) => bearing(withOwn({ identity_claims }));
  const sound = showing(human, known);
  await gateway.allows(sound);
  await gateway.refuses(showing(known), 403, 'passport.identity_required');
  for (const change of [
    { layer: 'delegation' },
    { claim_type: 'verified_human' },
    { provider: 'id_me' },
    { assurance_level: 'low' },
    { assurance_level: 'utmost' },
    { expires_at: undefined },
  ]) {
    await gateway.refuses(showing(human, { ...known, ...change }), 403, 'passport.identity_required');
  }
  gateway.clock.offset = 61_000;
  await gateway.refuses(sound, 403, 'passport.identity_required');
});

test('online verification is cached, passes the codes on, and fails closed', async () => {
  const endpoint = await startEndpoint(() => [200, { valid: true }]);
  const gateway = await startFor('stack', { issuer: { stack: { verify: { url: `${endpoint.url}/verify` } } } });
  const token = mint();
  await gateway.refuses(bearing(mint({}, { signer: makeKey('Ed25519', 'k1') })), 401, 'PASSPORT_INVALID');
  await gateway.allows(bearing(token));
  await gateway.allows(bearing(token));
  expect(endpoint.hits.map(({ body }) => JSON.parse(body))).toEqual([{ token }]);

  for (const code of ['PASSPORT_REVOKED', 'PASSPORT_EXPIRED', 'PASSPORT_INVALID']) {
    endpoint.answer = () => [401, { error: { code } }];
    gateway.clock.offset += 31_000;
    await gateway.refuses(bearing(token), 401, code);
  }
  for (const answer of [
    [503, {}],
    [429, {}],
    [401, {}],
    [200, { valid: false }],
    [200, { valid: true, jti: 'x' }],
    [200, 7],
  ]) {
    endpoint.answer = () => answer;
    await gateway.refuses(bearing(mint()), 503, 'passport.check_unavailable');
  }
  endpoint.stop();
  await gateway.refuses(bearing(mint()), 503, 'passport.check_unavailable');
});

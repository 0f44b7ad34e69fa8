import { createHash, createPublicKey } from 'node:crypto';
import { expect, test } from 'vitest';
import { CHECK_OF, expectRefusal } from '../../../server/forward-auth/support.js';
import { send } from '../../../support/gateway.js';
import { freePort } from '../../../support/servers.js';
import { makeKey } from '../../../support/signing.js';
import {
  AGENT,
  bearing,
  COMPANY,
  KEYS,
  MINT,
  now,
  RESOURCE,
  revoke,
  startEndpoint,
  startFor,
  startMcpFor,
} from '../support.js';

const mint = MINT.vane;
const withOwn = (own) => mint({}, { own });
const sha256 = (data) => createHash('sha256').update(data).digest('hex');
const withOrg = (org) => ({ vane: { orgs: [{ name: 'acme', ...org }] } });

test.each(['counsel', 'vane'])('the 14 steps fail in order, in the %s dialect', async (dialect) => {
  const gateway = await startFor('vane');
  const steps = [
    ['MALFORMED_TOKEN', { suffix: '.more' }],
    ['ALGORITHM_MISMATCH', { header: { alg: 'Ed25519' } }],
    ['WRONG_TOKEN_TYPE', { header: { typ: 'JWT' } }],
    ['SIGNATURE_INVALID', { signer: makeKey('Ed25519', 'k1') }],
    ['TOKEN_EXPIRED', { claims: { exp: now() - 1 } }],
    ['TOKEN_NOT_YET_VALID', { claims: { nbf: now() + 55 } }],
    ['AUDIENCE_MISMATCH', { claims: { aud: ['other'] } }],
    ['INVALID_ISSUER', { claims: { iss: 'https://vane.local' } }],
    ['INVALID_SUBJECT', { claims: { sub: 'researcher' } }],
    ['MALFORMED_CLAIMS', { claims: { [dialect]: null } }],
    ['UNSUPPORTED_VERSION', { own: { v: 2 } }],
    ['MALFORMED_CLAIMS', { own: { scopes: [] } }],
    ['CHAIN_INCOHERENT', { own: { delegationChain: [AGENT, COMPANY] } }],
    ['SCOPE_DENIED', { own: { scopes: ['tool:erase'] } }],
  ];
  // Each token has the fault of its own step and those of all the later ones.
  const faults = { header: {}, claims: {}, own: {}, suffix: '' };
  for (const [code, { header, claims, own, ...rest }] of steps.toReversed()) {
    for (const [part, more] of Object.entries({ header, claims, own })) Object.assign(faults[part], more);
    Object.assign(faults, rest);
    const token = mint(faults.claims, { ...faults, dialect }) + faults.suffix;
    for (const request of [bearing(token), { headers: { 'vane-passport': token } }]) {
      expect((await gateway.refuses(request, 401, code)).json.code).toBe(code);
    }
  }
  await gateway.allows(bearing(mint({ nbf: now() + 20 }, { dialect })));
});

test('mixed dialects and other sorts of token are refused', async () => {
  const gateway = await startFor('vane');
  for (const [token, code] of [
    [mint({ aud: ['counsel:passport:v1'] }), 'MALFORMED_CLAIMS'],
    [mint({ counsel: { v: 1 } }), 'MALFORMED_CLAIMS'],
    [mint({ aud: ['counsel:passport:v1', 'vane:passport:v1'] }), 'AUDIENCE_MISMATCH'],
    [mint({}, { header: { typ: 'XORG+JWT' } }), 'WRONG_TOKEN_TYPE'],
    [mint({}, { header: { alg: 'none' } }).replace(/[^.]+$/, ''), 'ALGORITHM_MISMATCH'],
    [mint().replace(/[^.]+$/, ''), 'SIGNATURE_INVALID'],
    [mint({ iss: 'spiffe://other.local/ca' }), 'INVALID_ISSUER'],
    [mint({ jti: undefined }), 'MALFORMED_CLAIMS'],
    [mint({ exp: undefined }), 'TOKEN_EXPIRED'],
  ]) {
    await gateway.refuses(bearing(token), 401, code);
  }
});

test("wildcards cover the route's tool and scopes, and the upstream gets our receipt alone", async () => {
  const gateway = await startFor('vane', { routes: [{ path: '/attest', accept: ['vane'], scopes: ['attest:write'] }] });
  for (const scope of ['*', 'tool:*', 'tool:echo']) {
    const token = mint({ jti: 'p-1' }, { own: { scopes: ['attest:write', scope] } });
    const { headers } = await gateway.allows(bearing(token, { headers: { 'x-vane-receipt': 'forged' } }));
    expect(JSON.parse(Buffer.from(headers['x-vane-receipt'], 'base64url'))).toMatchObject({
      ...{ v: 1, type: 'VaneAttestationReceipt', passportId: 'p-1', agentId: 'researcher', agentSpiffeId: AGENT },
      ...{ org: 'acme', tool: 'echo', scopeGranted: scope, delegationChain: [COMPANY, AGENT] },
    });
  }
  for (const scope of ['attest:*', 'tool:ech*', 'tool:', 'echo']) {
    await gateway.refuses(bearing(withOwn({ scopes: [scope] })), 401, 'SCOPE_DENIED');
  }
  await gateway.allows(bearing(withOwn({ scopes: ['tool:*', 'attest:*'] }), { target: '/attest' }));
  await gateway.refuses(bearing(withOwn({ scopes: ['tool:*'] }), { target: '/attest' }), 403, 'scope.insufficient');
});

test("on an MCP route the scopes are held to the call's tool", async () => {
  const gateway = await startMcpFor('vane', { route: { id: 'tools' } });
  expect(await gateway.listed(mint())).toEqual(['echo']);
  await gateway.allows(gateway.call(mint(), 'echo'));
  await gateway.refuses(gateway.call(mint(), 'erase'), 401, 'SCOPE_DENIED');
  const reading = (token) => gateway.message(token, 'resources/read', { uri: 'demo://a' });
  await gateway.refuses(reading(mint()), 401, 'SCOPE_DENIED');
  await gateway.allows(reading(withOwn({ scopes: ['resource:read'] })));
  for (const method of ['prompts/get', 'custom/run']) {
    const asking = (scopes) => gateway.message(withOwn({ scopes }), method, { name: 'a' });
    await gateway.refuses(asking(['tool:*', 'resource:read']), 401, 'SCOPE_DENIED');
    await gateway.allows(asking(['*']));
  }
});

test('requestHash binds the method, the URL and the body', async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const gateway = await startFor('vane', { config: { forward_auth: { listen, proxy: 'nginx' } } });
  const sound = { target: '/a?b=1', json: { c: 1 } };
  for (const origin of [RESOURCE, '']) {
    const token = withOwn({ requestHash: sha256(`POST|${origin}/a?b=1|${sha256('{"c":1}')}`) });
    await gateway.allows(bearing(token, sound));
    for (const change of [{ method: 'PUT' }, { target: '/a?b=2' }, { json: { c: 2 } }, { json: undefined }]) {
      await gateway.refuses(bearing(token, { ...sound, ...change }), 401, 'REQUEST_MISMATCH');
    }
    expectRefusal(await send(`http://${listen}`, CHECK_OF.nginx(bearing(token, sound))), 403, 'body.unavailable');
  }
});

test('a front proxy is handed the receipt', async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  await startFor('vane', { config: { forward_auth: { listen, proxy: 'nginx' } } });
  const check = (token) =>
    send(`http://${listen}`, CHECK_OF.nginx({ target: '/a', headers: { 'vane-passport': token } }));
  const { headers } = await check(mint({ jti: 'p-1' }));
  expect(JSON.parse(Buffer.from(headers['x-vane-receipt'], 'base64url')).passportId).toBe('p-1');
  expectRefusal(await check(withOwn({ scopes: ['tool:erase'] })), 401, 'SCOPE_DENIED');
});

test('a route may expect a nonce and a recipient', async () => {
  const gateway = await startFor('vane', { route: { vane: { nonce_header: 'X-Nonce', recipient: 'orders' } } });
  const bound = (own) => bearing(withOwn({ nonce: 'n1', aud: 'orders', ...own }), { headers: { 'x-nonce': 'n1' } });
  await gateway.allows(bound());
  await gateway.refuses(bound({ nonce: undefined }), 401, 'MISSING_NONCE');
  await gateway.refuses(bound({ nonce: 'n2' }), 401, 'NONCE_MISMATCH');
  await gateway.refuses(bound({ aud: undefined }), 401, 'MISSING_AUDIENCE');
  await gateway.refuses(bound({ aud: 'billing' }), 401, 'AUDIENCE_MISMATCH');
});

test("one company's key does not speak for another", async () => {
  const signer = makeKey();
  const spki = createPublicKey(signer.privateKey).export({ type: 'spki', format: 'der' });
  const orgs = [
    { name: 'acme', keys: [KEYS.eddsa.thumbprint] },
    { name: 'rival', keys: [sha256(spki).slice(0, 16)] },
  ];
  const files = { 'keys.json': { keys: [KEYS.eddsa.publicJwk, signer.publicJwk] } };
  const gateway = await startFor('vane', { issuer: { vane: { orgs } }, files });
  const rival = 'spiffe://vane.local/company/rival';
  const byRival = (org, delegationChain) =>
    bearing(mint({ sub: delegationChain.at(-1) }, { signer, header: { kid: 'any' }, own: { org, delegationChain } }));
  await gateway.allows(bearing(mint()));
  await gateway.allows(byRival('rival', [rival, `${rival}/agent/a`]));
  for (const request of [
    byRival('acme', [COMPANY, AGENT]),
    byRival('rival', [rival, AGENT]),
    byRival('rival', [COMPANY, `${rival}/agent/a`]),
    byRival('third', [rival, `${rival}/agent/a`]),
  ]) {
    await gateway.refuses(request, 401, 'passport.tenant_mismatch');
  }
});

test('revoking a delegation ends the passports that were made from it', async () => {
  const gateway = await startFor('vane');
  await revoke(gateway, 'vane', { jti: 'd-1' });
  await gateway.refuses(bearing(withOwn({ delegationId: 'd-1' })), 401, 'PASSPORT_REVOKED');
  await gateway.allows(bearing(withOwn({ delegationId: 'd-2' })));
});

test('the revocation list is renewed, and stops serving when it is too old', async () => {
  const endpoint = await startEndpoint(() => [200, { revoked: [] }]);
  const gateway = await startFor('vane', {
    issuer: withOrg({ revocation_list: { url: endpoint.url, api_key: 'key' } }),
  });
  const [first, second] = ['p-1', 'p-2'].map((jti) => bearing(mint({ jti })));
  await gateway.allows(first);
  await gateway.allows(second);
  expect(endpoint.hits.map(({ headers }) => headers.authorization)).toEqual(['Bearer key']);
  endpoint.answer = () => [200, { revoked: [{ jti: 'p-1' }] }];
  gateway.clock.offset += 31_000;
  await gateway.refuses(first, 401, 'PASSPORT_REVOKED');
  endpoint.answer = () => [200, { revoked: ['p-2'] }];
  gateway.clock.offset += 31_000;
  await gateway.allows(second);
  gateway.clock.offset += 90_000;
  await gateway.refuses(second, 503, 'passport.check_unavailable');
});

test('a status counts only if it is fresh, about this passport and signed by the pinned key', async () => {
  const stranger = makeKey();
  const status =
    (change, signer = KEYS.eddsa) =>
    ({ url }) => {
      const said = {
        checkedAt: new Date().toISOString(),
        companyId: 'acme',
        jti: url.split('/').at(-1),
        status: 'valid',
        ...change,
      };
      const caPublicKey = createPublicKey(signer.privateKey).export({ type: 'spki', format: 'pem' });
      return [200, { caPublicKey, ...said, signature: signer.sign(JSON.stringify(said)).toString('base64url') }];
    };
  const endpoint = await startEndpoint(status());
  const issuer = withOrg({ keys: [KEYS.eddsa.thumbprint], status: { url: `${endpoint.url}/v1/ocsp`, api_key: 'key' } });
  const files = { 'keys.json': { keys: [KEYS.eddsa.publicJwk, stranger.publicJwk] } };
  const gateway = await startFor('vane', { issuer, files });
  const request = bearing(mint({ jti: 'p-1' }));
  await gateway.allows(request);
  await gateway.allows(request);
  expect(endpoint.hits.map(({ url }) => url)).toEqual(['/v1/ocsp/p-1']);
  gateway.clock.offset += 61_000;
  for (const answer of [
    status({}, stranger),
    status({ jti: 'p-2' }),
    status({ companyId: 'rival' }),
    status({ checkedAt: new Date(Date.now() - 600_000).toISOString() }),
    status({ status: 'unknown' }),
    () => [500, {}],
  ]) {
    endpoint.answer = answer;
    await gateway.refuses(request, 503, 'passport.check_unavailable');
  }
  endpoint.answer = status({ status: 'revoked' });
  await gateway.refuses(request, 401, 'PASSPORT_REVOKED');
});

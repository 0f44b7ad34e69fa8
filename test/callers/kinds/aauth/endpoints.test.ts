import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { startIssuer } from '../../../support/servers.js';
import { digestOf, keyMember } from '../../../support/signing.js';
import { innerList, STRICT, signatureError, startScene, verifyOurs } from './support.js';

const AUTHORIZE = '/.countersign/authorize';
const REVOKE = '/.countersign/revoke';
const BASE = ['@method', '@authority', '@path', 'signature-key'];

function post(parameters) {
  return { method: 'POST', body: JSON.stringify(parameters) };
}

describe('metadata', () => {
  const described = { name: 'Orders', scope_descriptions: { 'orders.read': 'See orders', openid: 'Sign in' } };
  const current = (resource) => ({
    issuer: resource,
    name: 'Orders',
    jwks_uri: `${resource}/.well-known/jwks.json`,
    access_mode: 'auth-token',
    authorization_endpoint: resource + AUTHORIZE,
    revocation_endpoint: resource + REVOKE,
    scope_descriptions: { ...described.scope_descriptions, 'refunds.write': 'refunds.write' },
    signature_window: 60,
    accept_signature_algs: ['Ed25519', 'ES256', 'ES384', 'PS256', 'PS384', 'PS512', 'RS256'],
    additional_signature_components: ['content-digest'],
  });
  const published = async (gateway, name) => (await gateway.send({ target: `/.well-known/${name}` })).json;

  test('under strict has the current members and keys only', async () => {
    const { gateway } = await startScene({ aauth: { profile: 'strict', ...described } });
    expect(await published(gateway, 'aauth-resource.json')).toEqual(current(gateway.resource));
    const key = {
      kty: 'OKP',
      crv: 'Ed25519',
      alg: 'Ed25519',
      use: 'sig',
      kid: expect.any(String),
      x: expect.any(String),
    };
    expect((await published(gateway, 'jwks.json')).keys).toEqual([key, key]);
    await gateway.refuses({ target: '/.well-known/aauth-resource' }, 401, 'credential.missing');
  });

  test('under compatible adds the older names', async () => {
    const { gateway } = await startScene({ aauth: described });
    const { resource } = gateway;
    const older = { client_name: 'Orders', resource, resource_token_endpoint: resource + AUTHORIZE };
    const all = { ...current(resource), ...older, supported_scopes: ['orders.read', 'refunds.write', 'openid'] };
    expect(await published(gateway, 'aauth-resource.json')).toEqual(all);
    expect(await published(gateway, 'aauth-resource')).toEqual(all);
    const [key, ...others] = (await published(gateway, 'jwks.json')).keys;
    expect(others).toContainEqual({ ...key, alg: 'EdDSA', kid: `${key.kid}.eddsa` });
  });

  test.each([
    [['aauth-agent'], 'agent-token'],
    [['aauth-agent', 'aauth-person'], 'person-token'],
    [['key'], undefined],
  ])('for a route that accepts %j gives the access mode %s', async (accept, mode) => {
    const { gateway } = await startScene({ routes: [{ path: '/', accept, signing: 'base' }] });
    const metadata = await published(gateway, 'aauth-resource.json');
    expect([metadata.access_mode, metadata.additional_signature_components]).toEqual([mode, undefined]);
  });

  test('may be followed to the letter, with the digest of an empty body on a read', async () => {
    const { gateway, call } = await startScene(STRICT);
    await gateway.allows(call('/', undefined, { headers: { 'content-digest': digestOf('') } }));
    await gateway.refuses(
      call('/', undefined, { headers: { 'content-digest': digestOf('x') } }),
      401,
      'digest.mismatch',
    );
  });
});

describe('the authorization endpoint', () => {
  test('gives a resource token for a person token, and echoes the account', async () => {
    const { gateway, issuer, agent, personToken, call } = await startScene(STRICT);
    const asked = { scope: 'orders.read refunds.write', account: 'eu-1' };
    const { json, headers } = await gateway.send(
      call(AUTHORIZE, personToken({ jti: 'p-1', mission_s256: 'm' }), post(asked)),
    );
    expect([Object.keys(json), headers['cache-control']]).toEqual([['resource_token'], 'no-store']);
    const { payload } = await verifyOurs(gateway, json.resource_token, {
      typ: 'aa-resource+jwt',
      audience: issuer.url,
    });
    expect(payload).toMatchObject({ ...asked, agent_jkt: agent.thumbprint, presented_jti: 'p-1', mission_s256: 'm' });
    expect(gateway.decisions[0].reason_code).toBe('aauth.resource_token_issued');
    expect(gateway.upstream.hits).toEqual([]);
  });

  test('asks anyone else for a person token under strict', async () => {
    const { gateway, agentToken, authToken, call } = await startScene(STRICT);
    const asked = post({ scope: 'orders.read' });
    for (const [request, reason] of [
      [{ ...asked, target: AUTHORIZE }, 'credential.missing'],
      [call(AUTHORIZE, undefined, asked), 'unsupported_scheme'],
      [call(AUTHORIZE, agentToken(), asked), 'aauth.person_token_required'],
      [call(AUTHORIZE, authToken(), asked), 'aauth.person_token_required'],
    ]) {
      expect((await gateway.refuses(request, 401, reason)).headers['aauth-requirement']).toBe(
        'requirement=person-token',
      );
    }
  });

  test("takes an agent token, and the first generation's form, under compatible", async () => {
    const { gateway, issuer, agentToken, call } = await startScene({ aauth: { access_server: 'https://as.example' } });
    const { json } = await gateway.send(call(AUTHORIZE, agentToken(), post({ scope: 'orders.read' })));
    expect((await verifyOurs(gateway, json.resource_token)).payload.agent).toBe('aauth:helper@agents.example');

    const form = {
      body: 'scope=orders.read+refunds.write',
      headers: { 'content-type': 'application/x-www-form-urlencoded' },
    };
    const member = innerList('jwks', { id: issuer.url, kid: 'k1' });
    const early = await gateway.send(gateway.sign(issuer.key, { ...form, method: 'POST', target: AUTHORIZE, member }));
    expect(early.json).toMatchObject({ auth_server: 'https://as.example', expires_in: 300 });
    const { payload } = await verifyOurs(gateway, early.json.resource_token, { typ: 'resource+jwt' });
    expect(payload).toMatchObject({ agent: issuer.url, scope: 'orders.read refunds.write' });
  });

  test.each([
    [{}, 'invalid_request'],
    [[], 'invalid_request'],
    [{ scope: ['orders.read'] }, 'invalid_request'],
    [{ scope: 'orders.read', account: 7 }, 'invalid_request'],
    [{ scope: 'orders.read everything' }, 'invalid_scope'],
  ])('answers %j with %s', async (parameters, error) => {
    const { gateway, personToken, call } = await startScene();
    const { json } = await gateway.refuses(call(AUTHORIZE, personToken(), post(parameters)), 400, error);
    expect(json.error).toBe(error);
  });

  test('takes only a POST with a small, signed body', async () => {
    const { gateway, personToken, call } = await startScene();
    const [token, asked] = [personToken(), post({ scope: 'orders.read' })];
    await gateway.refuses(call(AUTHORIZE, token), 405, 'route.wrong_method');
    const detail = await signatureError(gateway, call(AUTHORIZE, token, { ...asked, cover: BASE }), 'invalid_input');
    expect(detail).toContain('does not cover content-type, content-digest');
    await gateway.refuses(
      { ...call(AUTHORIZE, token, asked), ...post({ scope: 'refunds.write' }) },
      401,
      'digest.mismatch',
    );
    await gateway.refuses(call(AUTHORIZE, token, post({ scope: 'a'.repeat(17_000) })), 413, 'body.too_large');
  });
});

describe('the revocation endpoint', () => {
  function revocation(gateway, server, parameters, { dwk = 'aauth-person.json', key = server.key, ...how } = {}) {
    const member = keyMember('jwks_uri', { id: server.url, dwk, kid: 'k1' });
    return gateway.sign(key, { ...post(parameters), target: REVOKE, member, ...how });
  }

  function naming(token) {
    const { jti, exp } = decodeJwt(token);
    return { jti, exp };
  }

  async function revoke(gateway, server, parameters, how) {
    const { status, text, headers } = await gateway.send(revocation(gateway, server, parameters, how));
    expect([status, text, headers['content-type']]).toEqual([200, '', undefined]);
  }

  test('withdraws one auth token, though it is cached, and across a restart', async () => {
    const { gateway, issuer, authToken, call } = await startScene(STRICT);
    const [token, other] = [authToken(), authToken()];
    await gateway.allows(call('/orders', token));
    await revoke(gateway, issuer, naming(token));
    await revoke(gateway, issuer, naming(token));
    const { headers } = await gateway.refuses(call('/refunds', token), 401, 'revoked_jwt');
    expect(headers).toMatchObject({
      'signature-error': 'error=revoked_jwt',
      'aauth-requirement': 'requirement=person-token',
    });

    await gateway.restart();
    await signatureError(gateway, call('/orders', token), 'revoked_jwt');
    await gateway.allows(call('/orders', other));
  });

  test('gives no resource token for a revoked person token, even one never seen', async () => {
    const { gateway, issuer, personToken, call } = await startScene();
    const token = personToken();
    await revoke(gateway, issuer, naming(token));
    for (const request of [call('/orders', token), call(AUTHORIZE, token, post({ scope: 'orders.read' }))]) {
      expect((await gateway.refuses(request, 401, 'revoked_jwt')).headers).not.toHaveProperty('aauth-requirement');
    }
  });

  test("takes an agent provider's revocation in the older form, with no expiry", async () => {
    const { gateway, issuer, agentToken, call } = await startScene({ entry: { accept: ['aauth-agent'] } });
    const token = agentToken();
    await revoke(gateway, issuer, { iss: issuer.url, jti: naming(token).jti }, { dwk: 'aauth-agent.json' });
    await signatureError(gateway, call('/agent', token), 'revoked_jwt');
  });

  test("lets nobody but a token's issuer revoke it", async () => {
    const [rival, signer, stranger] = [await startIssuer(), await startIssuer(), await startIssuer()];
    const issuers = [
      { issuer: rival.url, accept: ['aauth-auth'] },
      { issuer: signer.url, accept: ['signer'] },
    ];
    const { gateway, issuer, authToken, call } = await startScene({ issuers });
    const token = authToken();
    const named = naming(token);

    await revoke(gateway, rival, named);
    await gateway.refuses(revocation(gateway, rival, { ...named, iss: issuer.url }), 403, 'unsupported_iss');
    await gateway.refuses(revocation(gateway, signer, named), 403, 'unsupported_iss');
    await gateway.refuses(revocation(gateway, stranger, named), 403, 'unsupported_iss');
    await gateway.refuses(revocation(gateway, issuer, named, { dwk: 'other.json' }), 403, 'unsupported_iss');
    await signatureError(gateway, revocation(gateway, issuer, named, { key: rival.key }), 'invalid_signature');
    await signatureError(gateway, call(REVOKE, token, post(named)), 'unsupported_scheme');
    const byKeyId = revocation(gateway, issuer, named, { member: null, params: { keyid: 'k1' } });
    await signatureError(gateway, byKeyId, 'invalid_signature');
    await gateway.refuses({ ...post(named), target: REVOKE }, 401, 'credential.missing');

    expect(stranger.fetched).toEqual([]);
    await gateway.allows(call('/orders', token));
  });

  test('needs the body signed and well-formed', async () => {
    const { gateway, issuer, authToken, call } = await startScene(STRICT);
    const token = authToken();
    const { jti, exp } = naming(token);
    await signatureError(gateway, revocation(gateway, issuer, { jti, exp }, { cover: BASE }), 'invalid_input');
    await gateway.refuses(
      { ...revocation(gateway, issuer, { jti: 'x', exp }), ...post({ jti, exp }) },
      401,
      'digest.mismatch',
    );
    for (const parameters of [{ exp }, { jti }, { jti, exp: 'soon' }, { jti: 7, exp }]) {
      await gateway.refuses(revocation(gateway, issuer, parameters), 400, 'invalid_request');
    }
    await gateway.allows(call('/orders', token));
  });

  test.each([
    ['compatible', 'revoked_jwt'],
    ['strict', 'expired_jwt'],
  ])('under %s calls a token that is both revoked and expired %s', async (profile, code) => {
    const { gateway, issuer, authToken, call } = await startScene({ aauth: { profile } });
    const token = authToken();
    await revoke(gateway, issuer, naming(token));
    gateway.clock.offset = 3_601_000;
    await signatureError(gateway, call('/orders', token), code);
  });
});

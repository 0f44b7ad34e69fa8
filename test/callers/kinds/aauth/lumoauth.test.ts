import { describe, expect, test } from 'vitest';
import { startIssuer } from '../../../support/servers.js';
import { digestOf, makeKey } from '../../../support/signing.js';
import { challengeTo, earlyToken, identityOf, STRICT, signatureError, startScene, withHeaders } from './support.js';

const BODY_PAIR = '@method @target-uri content-type content-digest';

async function startLumo(config = {}) {
  const agentServer = await startIssuer(makeKey('Ed25519', 'key-1'));
  const issuers = [{ issuer: agentServer.url, accept: ['aauth-agent'] }];
  const { gateway, issuer } = await startScene({ entry: { allow_lumoauth: true }, issuers, ...config });
  const grant = { aud: gateway.resource, sub: 'user-1', agent: agentServer.url, scope: 'orders.read' };
  const token = (claims) =>
    earlyToken(issuer, 'auth+jwt', agentServer.key, { ...grant, cnf: { jkt: agentServer.key.thumbprint }, ...claims });

  /** A request as LumoAuth's documentation builds it. */
  function sign(how = {}) {
    const { method = 'GET', target = '/orders', body, bearer = token(), key = agentServer.key } = how;
    const { covered = '@method @target-uri authorization', keyid = `${agentServer.url}#key-1` } = how;
    const headers = {
      authorization: `Bearer ${bearer}`,
      ...(body && { 'content-type': 'application/json', 'content-digest': digestOf(body) }),
    };
    const values = { '@method': method, '@target-uri': gateway.resource + target, ...headers };
    const base = covered.split(' ').map((name) => `"${name}": ${values[name]}`);
    const signature = key.sign(base.join('\n')).toString('base64');
    const params = `label="sig1"; alg="ed25519"; keyid="${keyid}"; created=${gateway.seconds()}; covered="${covered}"`;
    return { method, target, body, headers: { ...headers, 'agent-auth': `sig1=:${signature}:; ${params}` } };
  }
  return { gateway, issuer, agentServer, token, sign };
}

describe('an Agent-Auth signature is refused for its unsigned "created"', () => {
  test.each([
    ['by default', { entry: {} }, {}],
    ['under strict, even where the issuer opts in', STRICT, {}],
    ['with a token that is no JWT', {}, { bearer: 'opaque' }],
    ['on a route that takes anonymous callers', { entry: {}, routes: [{ path: '/**', accept: ['anonymous'] }] }, {}],
  ])('%s', async (_name, config, how) => {
    const { gateway, issuer, sign } = await startLumo(config);
    expect(await signatureError(gateway, sign(how), 'invalid_signature')).toContain('leaves "created" unsigned');
    expect(gateway.decisions[0].dialect).toBe('lumoauth');
    expect(issuer.fetched).toEqual([]);
  });

  test('where only another issuer opts in', async () => {
    const { gateway, agentServer, sign } = await startLumo();
    const bearer = earlyToken(agentServer, 'agent+jwt', agentServer.key, {
      sub: 'd',
      cnf: { jkt: agentServer.key.thumbprint },
    });
    expect(await signatureError(gateway, sign({ target: '/agent', bearer }), 'invalid_signature')).toContain(
      '"created"',
    );
  });
});

describe('where the issuer opts in', () => {
  test('a signature is used once until its token expires, however it is dated', async () => {
    const { gateway, issuer, sign } = await startLumo();
    const request = sign();
    const hit = await gateway.allows(request);
    expect(identityOf(hit)).toEqual({ kind: 'aauth-auth', subject: 'user-1', issuer: issuer.url });
    expect(Object.keys(hit.headers).join()).not.toMatch(/auth/);

    gateway.clock.offset = 3_500_000;
    const header = request.headers['agent-auth'].replace(/created=\d+/, `created=${gateway.seconds()}`);
    await gateway.refuses(withHeaders(request, { 'agent-auth': header }), 401, 'signature.replayed');
    gateway.clock.offset = 3_601_000;
    await signatureError(gateway, request, 'expired_jwt');
  });

  test('a write must cover its body, which is checked', async () => {
    const { gateway, sign } = await startLumo();
    const write = { method: 'POST', body: '{"to":"a"}' };
    await signatureError(gateway, sign(write), 'invalid_input');
    const request = sign({ ...write, covered: `${BODY_PAIR} authorization` });
    await gateway.refuses({ ...request, body: '{"to":"b"}' }, 401, 'digest.mismatch');
    await signatureError(gateway, { ...request, target: '/orders?all' }, 'invalid_signature');
    expect(String((await gateway.allows(request)).body)).toBe(write.body);
  });

  test('a signature that leaves its token out cannot be used again beside the next token', async () => {
    const { gateway, token, sign } = await startLumo();
    const request = sign({ method: 'POST', body: '{}', covered: BODY_PAIR });
    await gateway.allows(request);
    gateway.clock.offset = 2 * 3_600_000;
    const authorization = `Bearer ${token({ exp: gateway.seconds() + 3600 })}`;
    await gateway.refuses(withHeaders(request, { authorization }), 401, 'signature.replayed');
  });

  test('a signature with no body must cover its token', async () => {
    const { gateway, sign } = await startLumo();
    const detail = await signatureError(gateway, sign({ covered: '@method @target-uri' }), 'invalid_input');
    expect(detail).toContain('does not cover authorization');
  });

  test('"cnf.jkt" must name the signing key', async () => {
    const { gateway, agentServer, token, sign } = await startLumo();
    const other = makeKey('Ed25519', 'key-2');
    agentServer.keys.push(other.publicJwk);
    await signatureError(gateway, sign({ key: other, keyid: `${agentServer.url}#key-2` }), 'invalid_key');
    await signatureError(gateway, sign({ key: other }), 'invalid_signature');
    await signatureError(gateway, sign({ bearer: token({ cnf: {} }) }), 'invalid_jwt');
    const mismatched = token({ cnf: { jkt: agentServer.key.thumbprint, jwk: other.publicJwk } });
    await signatureError(gateway, sign({ key: other, bearer: mismatched }), 'invalid_key');
  });

  test('the key comes from the token, or else from a listed agent', async () => {
    const { gateway, token, sign } = await startLumo();
    const key = makeKey();
    const how = { key, keyid: 'https://unlisted.example#key-1' };
    await gateway.refuses(sign({ ...how, bearer: token({ cnf: { jkt: key.thumbprint } }) }), 401, 'issuer.untrusted');
    await gateway.allows(sign({ ...how, bearer: token({ cnf: { jkt: key.thumbprint, jwk: key.publicJwk } }) }));
  });

  test('a new key under the old name is fetched', async () => {
    const { gateway, agentServer, sign } = await startLumo();
    await gateway.allows(sign());
    agentServer.key = makeKey('Ed25519', 'key-1');
    agentServer.keys = [agentServer.key.publicJwk];
    gateway.clock.offset = 61_000;
    await gateway.allows(sign());
  });

  test('a token may name a delegate in "act", and may have a day left at most', async () => {
    const { gateway, token, sign } = await startLumo();
    await gateway.allows(sign({ bearer: token({ act: { sub: 'https://delegate.example' } }) }));
    await signatureError(gateway, sign({ bearer: token({ exp: gateway.seconds() + 90_000 }) }), 'invalid_jwt');
  });

  test('a token short of scopes gets a first-generation challenge', async () => {
    const { gateway, issuer, sign } = await startLumo();
    const checks = { typ: 'resource+jwt', algorithms: ['EdDSA'], audience: issuer.url };
    const { response, token } = await challengeTo(gateway, sign({ target: '/refunds' }), checks);
    expect(response.headers['agent-auth']).toContain(`resource_token="${token}"`);
  });

  test("the holder of a token cannot revoke in its issuer's name", async () => {
    const { gateway, token, sign } = await startLumo();
    const revocation = { method: 'POST', target: '/.countersign/revoke', body: '{"jti":"theirs"}', covered: BODY_PAIR };
    await signatureError(gateway, sign(revocation), 'unsupported_scheme');
    await gateway.allows(sign({ bearer: token({ jti: 'theirs' }) }));
  });
});

import { expect, test } from 'vitest';
import { makeKey } from '../../../support/signing.js';
import { bearing, proving, startProtected } from './support.js';

const key = makeKey('ES256');
const BAD_PROOF = 'invalid_dpop_proof';

async function startBound(config) {
  const gateway = await startProtected(config);
  const token = gateway.token({ aud: gateway.resource, cnf: { jkt: key.thumbprint, 'kc-jkt-type': 'DPoP' } });
  return { gateway, token, prove: (claims, how) => proving(gateway, key, token, claims, how) };
}

test('a proof is good once, also when sent many times at once, and its jti with it', async () => {
  const { gateway, prove } = await startBound();
  const request = prove({ jti: 'one' });
  const responses = await Promise.all(Array.from({ length: 8 }, () => gateway.send(request)));
  expect(responses.map(({ status }) => status).sort()).toEqual([200, ...Array(7).fill(401)]);
  expect(gateway.upstream.hits).toMatchObject([{ headers: { 'countersign-key': key.thumbprint } }]);
  const { headers } = await gateway.rejects(prove({ jti: 'one', iat: gateway.seconds() + 1 }), BAD_PROOF, /used/);
  expect(headers['www-authenticate']).toMatch(/^DPoP .* algs=".*ES256/);
  await gateway.allows(prove());
});

test('a refused request spends nothing, and is asked for more in its own scheme', async () => {
  const { gateway, prove } = await startBound();
  const request = { ...prove({ jti: 'one', htu: `${gateway.resource}/b` }), target: '/b' };
  const { headers } = await gateway.rejects(request, 'insufficient_scope');
  expect(headers['www-authenticate']).toMatch(/^DPoP .*scope="read write"/);
  await gateway.allows(prove({ jti: 'one' }));
});

test('a bound token is no Bearer token, and an unbound one takes no proof', async () => {
  const { gateway, token, prove } = await startBound();
  await gateway.allows(prove());
  await gateway.rejects(bearing(token), 'invalid_token', /bound to a key/);
  await gateway.rejects(bearing(token, '/a', { dpop: prove().headers.dpop }), 'invalid_token', /bound to a key/);
  await gateway.rejects(proving(gateway, key, gateway.token()), 'invalid_token', /bound to no key/);
});

test('each check of RFC 9449 section 4.3 refuses', async () => {
  const { gateway, token, prove } = await startBound();
  const withProof = (dpop) => ({ target: '/a', headers: { authorization: `DPoP ${token}`, dpop } });
  const other = makeKey('ES256');
  const now = gateway.seconds();
  const cases = [
    [withProof(undefined), /exactly one/],
    [withProof([prove().headers.dpop, prove().headers.dpop]), /exactly one/],
    [withProof('junk'), /compact JWT/],
    [prove({}, { header: { typ: 'JWT' } }), /"typ"/],
    [prove({}, { header: { alg: 'none' } }), /signature/],
    [prove({}, { header: { alg: 'HS256', jwk: { ...key.publicJwk, alg: undefined } } }), /"alg"/],
    [prove({}, { header: { jwk: undefined } }), /"jwk"/],
    [prove({}, { header: { jwk: key.privateJwk } }), /private/],
    [prove({}, { signer: other }), /signature/],
    [proving(gateway, other, token), /not the one/],
    [prove({ jti: undefined }), /"jti"/],
    [prove({ htm: 'POST' }), /"htm"/],
    [prove({ htu: undefined }), /"htu"/],
    [prove({ htu: `${gateway.resource}/b` }), /"htu"/],
    [prove({ ath: undefined }), /"ath"/],
    [withProof(proving(gateway, key, gateway.token()).headers.dpop), /"ath"/],
    [prove({ iat: undefined }), /"iat"/],
    [prove({ iat: now - 120 }), /"iat"/],
    [prove({ iat: now + 120 }), /"iat"/],
    [prove({ exp: now - 1 }), /expired/],
  ];
  for (const [request, detail] of cases) await gateway.rejects(request, BAD_PROOF, detail);
});

test('htu is the public URL in any equal spelling, whatever Host says', async () => {
  const { gateway, prove } = await startBound({ resource: 'https://api.test' });
  for (const htu of ['https://api.test/a', 'HTTPS://API.test:443/%61', 'https://api.test/a?x=1#y']) {
    await gateway.allows({ ...prove({ htu }), target: '/a?x=1' });
  }
  for (const htu of [`${gateway.url}/a`, 'http://api.test/a', 'https://api.test/A']) {
    await gateway.rejects(prove({ htu }), BAD_PROOF, /"htu"/);
  }
});

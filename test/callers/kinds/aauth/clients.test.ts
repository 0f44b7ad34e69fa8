import * as httpsig2 from '@hellocoop/httpsig';
import { createSigner, httpbis } from 'http-message-signatures';
import * as httpsig1 from 'httpsig-1';
import { describe, expect, test } from 'vitest';
import { signatureHeaders } from 'web-bot-auth';
import { signerFromJWK } from 'web-bot-auth/crypto';
import { resourceTokenOf, startGateway } from '../../../support/gateway.js';
import { digestOf, makeKey, mintToken } from '../../../support/signing.js';
import { identityOf, STRICT, signatureError, startBot, startScene, verifyOurs, withoutAlg } from './support.js';

const BASE = ['@method', '@authority', '@path', 'signature-key'];
const WRITE = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"amount":5}' };

describe.each([
  { version: '1.7', client: httpsig1, dialect: 'aauth-02', alg: 'EdDSA', jwkOf: withoutAlg },
  { version: '2.2', client: httpsig2, dialect: 'aauth-11', alg: 'Ed25519', jwkOf: ({ publicJwk }) => publicJwk },
])('@hellocoop/httpsig $version', ({ version, client, dialect, alg, jwkOf }) => {
  const callAs = (gateway, key, signatureKey, target = '/', init = {}) =>
    client.fetch(gateway.url + target, { signingKey: { ...jwkOf(key), d: key.privateJwk.d }, signatureKey, ...init });
  const outcomeOf = (response) => [response.status, response.headers.get('countersign-reason')];

  test.each(['Ed25519', 'ES256'])('gets through with hwk and %s', async (keyAlg) => {
    const { gateway } = await startScene();
    const key = makeKey(keyAlg);
    expect(outcomeOf(await callAs(gateway, key, { type: 'hwk' }))).toEqual([200, null]);
    expect(identityOf(gateway.upstream.hits[0]).subject).toBe(`urn:jkt:sha-256:${key.thumbprint}`);
    expect(gateway.decisions[0].dialect).toBe(dialect);
  });

  test('gets through with jwks_uri and jkt-jwt', async () => {
    const { gateway, issuer, agent } = await startScene();
    await callAs(gateway, issuer.key, { type: 'jwks_uri', id: issuer.url, dwk: 'aauth-agent.json', kid: 'k1' });
    const durable = makeKey();
    const iss = `urn:jkt:sha-256:${durable.thumbprint}`;
    const claims = { iss, iat: gateway.seconds(), exp: gateway.seconds() + 600, cnf: { jwk: jwkOf(agent) } };
    const jwt = mintToken(durable, { typ: 'jkt-s256+jwt', alg, jwk: jwkOf(durable) }, claims);
    await callAs(gateway, agent, { type: 'jkt_jwt', jwt });
    expect(gateway.upstream.hits.map((hit) => identityOf(hit).subject)).toEqual([issuer.url, iss]);
  });

  test('is challenged in a form that it reads, and gets through with the auth token', async () => {
    const { gateway, issuer, agent, agentToken, authToken } = await startScene();
    const [bound, how] = [{ cnf: { jwk: jwkOf(agent) } }, { header: { alg } }];
    const challenge = await callAs(gateway, agent, { type: 'jwt', jwt: agentToken(bound, how) }, '/orders');
    expect(outcomeOf(challenge)).toEqual([401, 'aauth.auth_token_required']);
    expect(gateway.upstream.hits).toEqual([]);
    const checks = { algorithms: [alg], typ: 'aa-resource+jwt', audience: issuer.url };
    const { payload } = await verifyOurs(gateway, resourceTokenOf(challenge), checks);
    expect(payload.agent_jkt).toBe(await client.calculateThumbprint(jwkOf(agent)));

    const jwt = authToken({ ...bound, scope: payload.scope }, how);
    expect(outcomeOf(await callAs(gateway, agent, { type: 'jwt', jwt }, '/orders'))).toEqual([200, null]);
  });

  test('reads from our error what a write must cover, and gets through by covering it', async () => {
    const { gateway, agent } = await startScene();
    const refused = await callAs(gateway, agent, { type: 'hwk' }, '/?page=2', WRITE);
    expect(gateway.upstream.hits).toEqual([]);
    const { error, required_input: components } = client.parseSignatureError(refused.headers.get('signature-error'));
    expect(error).toBe('invalid_input');

    await callAs(gateway, agent, { type: 'hwk' }, '/?page=2', { ...WRITE, components });
    expect(gateway.upstream.hits.map(({ url, body }) => [url, String(body)])).toEqual([['/?page=2', WRITE.body]]);
    expect(gateway.decisions.at(-1).leniencies).toContain('query-without-mark');
  });

  test('can parse our request for a signature', async () => {
    const { gateway } = await startScene();
    const { headers } = await gateway.refuses({ target: '/agent' }, 401, 'credential.missing');
    const asked = client.parseAcceptSignature(headers['accept-signature']);
    expect(asked).toMatchObject({ components: BASE, ...(version === '1.7' && { sigkey: 'uri' }) });
  });

  test('under strict, gets through only if it is current and leaves @query alone', async () => {
    const { gateway, agent } = await startScene(STRICT);
    const plain = await callAs(gateway, agent, { type: 'hwk' }, '/?page=2');
    expect(outcomeOf(plain)).toEqual(version === '2.2' ? [200, null] : [401, 'unsupported_algorithm']);
    const withQuery = await callAs(gateway, agent, { type: 'hwk' }, '/?page=2', { components: [...BASE, '@query'] });
    expect(withQuery.status).toBe(401);
    expect(gateway.upstream.hits).toHaveLength(version === '2.2' ? 1 : 0);
  });
});

describe('http-message-signatures', () => {
  async function stage(alg, httpName, config) {
    const key = makeKey(alg, 'partner-1');
    const issuers = [{ issuer: 'https://partner.example', accept: ['signer'], jwks_file: 'partner.json' }];
    const gateway = await startGateway(
      { issuers, routes: [{ path: '/**', accept: ['signer'] }], ...config },
      { files: { 'partner.json': { keys: [withoutAlg(key)] } } },
    );
    const { headers } = await httpbis.signMessage(
      {
        key: createSigner(key.privateKey, httpName, 'partner-1'),
        fields: ['@method', '@target-uri', 'content-type', 'content-digest'],
      },
      { ...WRITE, url: `${gateway.url}/a?b=c`, headers: { ...WRITE.headers, 'content-digest': digestOf(WRITE.body) } },
    );
    return { gateway, message: { ...WRITE, target: '/a?b=c', headers } };
  }

  test.each([
    ['Ed25519', 'ed25519'],
    ['ES256', 'ecdsa-p256-sha256'],
    ['ES384', 'ecdsa-p384-sha384'],
    ['PS512', 'rsa-pss-sha512'],
    ['RS256', 'rsa-v1_5-sha256'],
  ])('gets through once with a keyid and %s', async (alg, httpName) => {
    const { gateway, message } = await stage(alg, httpName);
    await signatureError(gateway, { ...message, target: '/a?b=d' }, 'invalid_signature');
    expect(identityOf(await gateway.allows(message))).toMatchObject({
      kind: 'signer',
      subject: 'https://partner.example',
    });
    expect(gateway.decisions.at(-1).dialect).toBe('rfc9421');
    await gateway.refuses(message, 401, 'signature.replayed');
  });

  test('under strict, is told that its RSA-PSS salt is too long', async () => {
    const { gateway, message } = await stage('PS512', 'rsa-pss-sha512', STRICT);
    expect(await signatureError(gateway, message, 'invalid_signature')).toContain('salt');
  });
});

describe.each(['Ed25519', 'PS512'])('web-bot-auth with %s', (alg) => {
  async function stage() {
    const bot = await startBot(makeKey(alg));
    const gateway = await startGateway({ issuers: [bot.entry], routes: [{ path: '/**', accept: ['web-bot-auth'] }] });
    const signer = await signerFromJWK({ ...bot.key.privateJwk, alg: alg === 'Ed25519' ? undefined : alg });
    const sign = async (init, components) => {
      const times = { created: new Date(), expires: new Date(Date.now() + 300_000) };
      const signed = await signatureHeaders(new Request(`${gateway.url}/page`, init), signer, { ...times, components });
      return { ...init, target: '/page', headers: { ...init.headers, ...signed } };
    };
    return { bot, gateway, sign };
  }

  test('reads with no Signature-Agent, with the string, and with the dictionary', async () => {
    const { bot, gateway, sign } = await stage();
    const member = ['@authority', { name: 'signature-agent', parameters: new Map([['key', 'sig1']]) }];
    for (const message of [
      await sign({}),
      await sign({ headers: { 'signature-agent': `"${bot.url}"` } }),
      await sign({ headers: { 'signature-agent': `sig1="${bot.url}"` } }),
      await sign({ headers: { 'signature-agent': `sig1="${bot.url}"` } }, member),
    ]) {
      expect(identityOf(await gateway.allows(message))).toMatchObject({ kind: 'web-bot-auth', subject: bot.url });
    }
    expect(gateway.decisions.at(-1)).toMatchObject({ dialect: 'web-bot-auth', leniencies: ['whole-signature-agent'] });
  });

  test('writes only when it covers what the route asks', async () => {
    const { bot, gateway, sign } = await stage();
    const headers = { ...WRITE.headers, 'content-digest': digestOf(WRITE.body), 'signature-agent': `"${bot.url}"` };
    const detail = await signatureError(gateway, await sign({ ...WRITE, headers }), 'invalid_input');
    expect(detail).toContain('does not cover @method, @path, content-digest');
    const components = ['@method', '@authority', '@path', 'content-digest', 'signature-agent'];
    await gateway.allows(await sign({ ...WRITE, headers }, components));
  });
});

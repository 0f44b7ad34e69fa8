import { createPublicKey } from 'node:crypto';
import { createVerifier, httpbis } from 'http-message-signatures';
import { decodeProtectedHeader } from 'jose';
import { describe, expect, test } from 'vitest';
import { runCli } from '../../../support/cli.js';
import { startGateway } from '../../../support/gateway.js';
import { freePort } from '../../../support/servers.js';
import { digestOf, makeKey } from '../../../support/signing.js';
import { challengeTo, identityOf, STRICT, signatureError, startScene, verifyOurs } from './support.js';

const WRITE = { method: 'POST', body: '{"amount":5}' };

function injecting(inject, more) {
  return { path: '/**', accept: ['key'], policy: 'allow.yaml', inject, ...more };
}

async function publishedKeys(gateway) {
  return (await gateway.send({ target: '/.well-known/jwks.json' })).json.keys;
}

async function rotate(gateway) {
  const { code, stderr } = await runCli(['keys', 'rotate', '--config', gateway.configFile]);
  expect([code, stderr]).toEqual([0, '']);
  gateway.clock.offset += 1000;
}

/** A gateway that signs for a strict one behind it, which believes only the first. */
async function startPair({ route, signature = {}, back: backConfig } = {}) {
  const listen = `127.0.0.1:${await freePort()}`;
  const resource = `http://${listen}`;
  const issuers = [{ issuer: resource, accept: ['signer'] }];
  const back = await startGateway({
    ...STRICT,
    issuers,
    routes: [{ path: '/**', accept: ['signer'], signing: 'all' }],
    ...backConfig,
  });
  const routes = [
    injecting([{ signature }, { query: 'key', value: 'a long secret' }], { upstream: back.url, ...route }),
  ];
  const front = await startGateway({ listen, resource, routes }, { upstream: back.upstream });
  return { front, back, agent: makeKey() };
}

describe('a gateway in front of another', () => {
  test('gets reads and writes through as a signer, which its callers cannot', async () => {
    const { front, back, agent } = await startPair();
    const read = front.sign(agent, { target: '/a%20b?q=1' });
    for (const request of [
      read,
      read,
      front.sign(agent, { method: 'DELETE' }),
      front.sign(agent, { ...WRITE, body: '' }),
    ]) {
      expect(identityOf(await front.allows(request))).toEqual({
        kind: 'signer',
        subject: front.resource,
        issuer: front.resource,
      });
    }
    expect(String((await front.allows(front.sign(agent, WRITE))).body)).toBe(WRITE.body);
    await signatureError(back, back.sign(agent), 'unsupported_scheme');
  });

  test('signs the path as rewritten, a body that its caller left unsigned, and for the origin given', async () => {
    const resource = 'https://inner.example';
    const route = { path: '/inner/**', strip_prefix: '/inner', signing: 'base' };
    const { front, agent } = await startPair({ route, signature: { resource }, back: { resource } });
    const headers = { 'content-digest': undefined, 'transfer-encoding': 'chunked' };
    const hit = await front.allows(front.sign(agent, { ...WRITE, target: '/inner/a', headers }));
    expect([hit.url.split('?')[0], hit.headers['content-digest']]).toEqual(['/a', digestOf(WRITE.body)]);

    const misaddressed = await startPair({ back: { resource } });
    const { status, json } = await misaddressed.front.send(misaddressed.front.sign(agent));
    expect([status, json.reason_code, misaddressed.back.upstream.hits]).toEqual([401, 'invalid_signature', []]);
  });

  test('does not vouch for a digest that the body does not have', async () => {
    const { front, back, agent } = await startPair({ route: { signing: 'base' } });
    const how = {
      ...WRITE,
      headers: { 'content-digest': digestOf('other') },
      cover: ['@method', '@authority', '@path', 'signature-key'],
    };
    await front.refuses(front.sign(agent, how), 400, 'digest.mismatch');
    expect(back.decisions).toEqual([]);
  });
});

test("another library verifies our signature, which covers the caller's name", async () => {
  const gateway = await startGateway({ routes: [injecting([{ signature: {} }])] });
  const { method, url, headers } = await gateway.allows(gateway.sign(makeKey(), { ...WRITE, target: '/a?b=c' }));
  const [jwk] = await publishedKeys(gateway);
  const keyLookup = async () => ({ verify: createVerifier(createPublicKey({ key: jwk, format: 'jwk' }), 'ed25519') });
  const verifies = (changed) =>
    httpbis.verifyMessage(
      { keyLookup },
      { method, url: gateway.upstream.url + url, headers: { ...headers, ...changed } },
    );
  expect(await verifies({})).toBe(true);
  expect(await verifies({ 'countersign-subject': 'someone-else' })).toBe(false);
  expect(await verifies({ 'content-digest': digestOf('other') })).toBe(false);
});

describe('countersign keys rotate', () => {
  test('has a running gateway sign with a new key, and publish the old until its tokens have expired', async () => {
    const routes = [{ path: '/orders', accept: ['aauth-auth'] }, injecting([{ jwt: { lifetime: '1h' } }])];
    const { gateway, agentToken, call } = await startScene({ routes });
    const mint = async () => [
      (await gateway.allows(call('/'))).headers.authorization.replace('Bearer ', ''),
      (await challengeTo(gateway, call('/orders', agentToken()))).token,
      (await challengeTo(gateway, call('/orders', agentToken({}, { header: { alg: 'EdDSA' } })))).token,
    ];
    const kidsOf = (tokens) => [...new Set(tokens.map((token) => decodeProtectedHeader(token).kid))];
    const publishedKids = async () => (await publishedKeys(gateway)).map(({ kid }) => kid);

    const before = await mint();
    await rotate(gateway);
    const after = await mint();
    expect(kidsOf([...before, ...after])).toHaveLength(4);
    for (const token of [...before, ...after]) await verifyOurs(gateway, token);

    await gateway.restart();
    expect(kidsOf(await mint())).toEqual(kidsOf(after));
    gateway.clock.offset = 3_600_000;
    expect(await publishedKids()).toEqual(expect.arrayContaining(kidsOf(before)));
    gateway.clock.offset = 2 * 3_600_000;
    expect((await publishedKids()).filter((kid) => kidsOf(before).includes(kid))).toEqual([]);
    await expect(verifyOurs(gateway, before[0])).rejects.toMatchObject({ code: 'ERR_JWKS_NO_MATCHING_KEY' });
    await verifyOurs(gateway, after[0]);
  });

  test('is followed by the gateway behind', async () => {
    const { front, back, agent } = await startPair();
    await front.allows(front.sign(agent));
    await rotate(front);
    front.clock.offset = back.clock.offset = 61_000;
    await front.allows(front.sign(agent));
    expect(new Set(back.decisions.map(({ key }) => key)).size).toBe(2);
  });
});

import { once } from 'node:events';
import { get } from 'node:http';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { MemoryStore } from '../../src/store/memory/store.js';
import { startAdministered } from '../support/admin.js';
import { runCli } from '../support/cli.js';
import { startIssuer, startUpstream } from '../support/servers.js';
import { keyMember, makeKey, mintToken } from '../support/signing.js';
import { HAS_POSTGRES, HAS_REDIS, startPostgres, startRedis } from '../support/stores.js';

const [key, otherKey] = [makeKey(), makeKey()];
const seconds = (offset = 0) => Math.floor(Date.now() / 1000) + offset;
const KINDS = ['aauth-agent', 'aauth-auth', 'oauth', 'signer'];

async function setUp(config, options) {
  const [issuer, other] = [await startIssuer(), await startIssuer()];
  const issuers = [issuer, other].map(({ url }) => ({ issuer: url, accept: KINDS }));
  const settings = {
    resource: 'https://api.test',
    issuers,
    routes: [{ path: '/**', accept: [...KINDS, 'key'] }],
    ...config,
  };
  const start = () => startAdministered(settings, options);
  const gateway = await start();
  const authorized = (claims, by = issuer, signer = key) =>
    gateway.sign(signer, { token: by.authToken(signer, { aud: gateway.resource, ...claims }) });
  const revoke = async (body) => expect((await gateway.admin('POST', '/v1/revocations', body)).status).toBe(201);
  return { issuer, other, gateway, start, authorized, revoke };
}

test.for([
  [{ jti: 'a' }, { jti: 'a' }, { jti: 'b' }],
  [{ subject: 'p' }, { sub: 'p' }, { sub: 'q' }],
  [{ subject: 'parent' }, { agent: 'child', act: { agent: 'parent' } }, { agent: 'child' }],
  [{ session_id: 's' }, { sid: 's' }, { sid: 't' }],
  [{ mission_id: 'm' }, { mission_s256: 'm' }, { mission_s256: 'n' }],
  [{ issued_before: seconds(-50) }, { iat: seconds(-51) }, { iat: seconds(-40) }],
  [{ issued_before: new Date(Date.now() - 50_000).toISOString() }, { iat: seconds(-52) }, { iat: seconds(-40) }],
])('%j ends a cached token, across a restart, and only its own', async ([what, hit, spared]) => {
  const { issuer, other, gateway, authorized, revoke } = await setUp();
  const request = authorized(hit);
  await gateway.allows(request);
  await revoke({ issuer: issuer.url, ...what });
  await gateway.refuses(request, 401, 'revoked_jwt');
  await gateway.allows(authorized(spared));
  await gateway.allows(authorized(hit, other));
  await gateway.restart();
  await gateway.refuses(request, 401, 'revoked_jwt');
});

test('a key is revoked under every scheme and issuer, and so are keys that it delegated to', async () => {
  const { other, gateway, authorized, revoke } = await setUp();
  const claims = {
    iss: `urn:jkt:sha-256:${key.thumbprint}`,
    iat: seconds(),
    exp: seconds(60),
    cnf: { jwk: otherKey.publicJwk },
  };
  const member = keyMember('jkt-jwt', { jwt: mintToken(key, { typ: 'jkt-s256+jwt', jwk: key.publicJwk }, claims) });
  await revoke({ key: key.thumbprint });
  await gateway.refuses(gateway.sign(key), 401, 'credential.revoked');
  await gateway.refuses(gateway.sign(otherKey, { member }), 401, 'credential.revoked');
  await gateway.refuses(authorized({}, other), 401, 'revoked_jwt');
  await gateway.allows(gateway.sign(otherKey));
});

test("an agent that its provider's name revokes loses the auth tokens that name it", async () => {
  const { issuer, other, gateway, authorized, revoke } = await setUp();
  await revoke({ issuer: other.url, subject: 'aauth:a@agents.example' });
  await gateway.refuses(authorized({ agent: 'aauth:a@agents.example' }, issuer), 401, 'revoked_jwt');
  await gateway.allows(authorized({ agent: 'aauth:b@agents.example' }, issuer));
});

test('an access token and a signer are refused in their own terms', async () => {
  const { issuer, gateway, revoke } = await setUp();
  const token = mintToken(
    issuer.key,
    { typ: 'at+jwt' },
    { iss: issuer.url, sub: 'u', aud: gateway.resource, exp: seconds(60) },
  );
  const bearer = { headers: { authorization: `Bearer ${token}` } };
  const signer = gateway.sign(issuer.key, {
    member: keyMember('jwks_uri', { id: issuer.url, dwk: 'aauth-agent.json', kid: 'k1' }),
  });
  await gateway.allows(bearer);
  await revoke({ issuer: issuer.url, issued_before: seconds() });
  await gateway.refuses(bearer, 401, 'invalid_token');
  await gateway.allows(signer);
  await revoke({ issuer: issuer.url, subject: issuer.url });
  await gateway.refuses(signer, 401, 'credential.revoked');
});

test("it ends that caller's streams and sockets, and nobody else's", async () => {
  const upstream = await startUpstream((_hit, response) => response.write('data: 1\n\n'));
  new WebSocketServer({ server: upstream.server });
  const { gateway, revoke } = await setUp({}, { upstream });
  const open = async (signer) =>
    (await once(get(gateway.url, { headers: gateway.sign(signer).headers }), 'response'))[0].resume();
  const [ended, kept] = [await open(key), await open(otherKey)];
  const socket = new WebSocket(gateway.url.replace('http', 'ws'), { headers: gateway.sign(key).headers });
  await once(socket, 'open');
  const endings = [expect(once(ended, 'end')).rejects.toThrow('aborted'), once(socket, 'close')];
  await revoke({ key: key.thumbprint });
  await Promise.all(endings);
  expect(kept.destroyed).toBe(false);
  kept.destroy();
});

test('one can be for a time, and can be lifted and made again', async () => {
  const { gateway, revoke } = await setUp();
  const what = { key: key.thumbprint };
  await revoke({ ...what, expires_in: '10s' });
  await gateway.refuses(gateway.sign(key), 401, 'credential.revoked');
  gateway.clock.offset = 11_000;
  await gateway.allows(gateway.sign(key));
  await revoke(what);
  await revoke({ ...what, expires_in: '1s' });
  expect((await gateway.admin('GET', '/v1/revocations')).json.items).toEqual([
    { ...what, revoked_at: expect.any(String) },
  ]);
  expect((await gateway.admin('POST', '/v1/revocations/lift', what)).status).toBe(200);
  await gateway.restart();
  await gateway.allows(gateway.sign(key));
  expect((await gateway.admin('POST', '/v1/revocations/lift', what)).status).toBe(404);
});

test('one that lands while the claim is under way stops the request, and gives back what it spent', async () => {
  const routes = [{ path: '/**', accept: ['key'], signing: 'all', limits: [{ rate: 1, per: '1h' }] }];
  const { gateway, revoke } = await setUp({ routes });
  const what = { key: key.thumbprint };
  const spy = vi.spyOn(MemoryStore.prototype, 'claimOnce').mockImplementationOnce(async () => {
    await revoke(what);
    return 'claimed';
  });
  onTestFinished(() => spy.mockRestore());
  await gateway.refuses(gateway.sign(key), 401, 'credential.revoked');
  await gateway.admin('POST', '/v1/revocations/lift', what);
  await gateway.allows(gateway.sign(key));
});

test('only cuts in force take up room, and a later permanent one replaces the earliest', async () => {
  const { issuer, gateway, authorized, revoke } = await setUp();
  const cut = (time, more) => ({ issuer: issuer.url, issued_before: time, ...more });
  const isFull = async (body) => expect((await gateway.admin('POST', '/v1/revocations', body)).status).toBe(409);
  await revoke(cut(999, { expires_in: '10m' }));
  await Promise.all(Array.from({ length: 99 }, (_, n) => revoke(cut(1000 + n))));
  await isFull(cut(1));
  await isFull(cut(2000, { expires_in: '1h' }));
  await gateway.admin('POST', '/v1/revocations/lift', cut(1050));
  await revoke(cut(1));
  await isFull(cut(1050, { expires_in: '1h' }));
  gateway.clock.offset = 601_000;
  await revoke(cut(2000, { expires_in: '1h' }));
  await revoke(cut(seconds(-50)));
  await gateway.restart();
  const { items, total } = (await gateway.admin('GET', '/v1/revocations?limit=1000')).json;
  expect([total, Math.min(...items.map(({ issued_before }) => issued_before))]).toEqual([100, 1000]);
  await gateway.refuses(authorized({ iat: seconds(-60) }), 401, 'revoked_jwt');
});

test('a bad or unauthorised call changes nothing', async () => {
  const { gateway } = await setUp();
  const bodies = [
    {},
    { jti: 'a' },
    { issuer: 'i' },
    { issuer: 'i', jti: 'a', subject: 'b' },
    { issuer: 'i', key: key.thumbprint },
  ];
  for (const body of [
    ...bodies,
    { key: 'short' },
    { issuer: 'i', jti: '' },
    { issuer: 'i', issued_before: 'soon' },
    { issuer: 'i', jit: 'a' },
    [],
  ]) {
    expect((await gateway.admin('POST', '/v1/revocations', body)).json, JSON.stringify(body)).toMatchObject({
      status: 400,
    });
  }
  expect((await gateway.admin('POST', '/v1/revocations', { key: key.thumbprint }, 'wrong')).status).toBe(401);
  expect((await gateway.admin('GET', '/v1/revocations')).json.items).toEqual([]);
});

test('the command line revokes, lists and lifts', async () => {
  const { issuer, gateway, authorized } = await setUp();
  const run = (...args) => runCli(['revoke', '--config', gateway.configFile, ...args]);
  expect((await run('--issuer', issuer.url, '--subject', 'person-1')).code).toBe(0);
  await gateway.refuses(authorized(), 401, 'revoked_jwt');
  expect((await run('--list')).stdout).toContain('person-1');
  expect(await run('--subject', 'x')).toMatchObject({ code: 1, stderr: expect.stringContaining('admin.invalid') });
  await run('--issuer', issuer.url, '--subject', 'person-1', '--lift');
  await gateway.allows(authorized());
});

describe.skipIf(!HAS_REDIS || !HAS_POSTGRES)('in a fleet', () => {
  test.for([false, true])('it holds on another replica, with the broadcast lost: %s', async (isLost) => {
    const [redis, postgres] = [await startRedis(), await startPostgres()];
    const { issuer, start, authorized, revoke } = await setUp({
      store: { redis: redis.url, postgres: await postgres.newDatabase() },
    });
    const second = await start();
    const request = authorized();
    await second.allows(request);
    if (isLost) await redis.stop();
    await revoke({ issuer: issuer.url, subject: 'person-1' });
    await expect.poll(async () => (await second.send(request)).status, { timeout: 5000 }).toBe(401);
  });
});

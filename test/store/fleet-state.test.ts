import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { rotateKeys } from '../../src/keys/keyring.js';
import { bundleWith, KEYS, signed } from '../bundles/support.js';
import { startIssuer } from '../support/servers.js';
import { keyMember, makeKey } from '../support/signing.js';
import { HAS_POSTGRES, HAS_REDIS, postgresForFile, queryPostgres, startRedis } from '../support/stores.js';
import { fleetOf } from './fleet-support.js';

const postgres = postgresForFile();
const agent = makeKey();

async function revokingFleet(store) {
  const issuer = await startIssuer();
  const startReplica = await fleetOf({
    store,
    issuers: [{ issuer: issuer.url, accept: ['aauth-agent'] }],
    routes: [{ path: '/**', accept: ['aauth-agent'] }],
  });
  const jti = randomUUID();
  const token = issuer.agentToken(agent, { jti });
  const member = keyMember('jwks_uri', { id: issuer.url, dwk: 'aauth-agent.json', kid: 'k1' });
  const revocation = { method: 'POST', target: '/.countersign/revoke', body: JSON.stringify({ jti }), member };
  const [first, second] = [await startReplica(), await startReplica()];
  const call = async (replica) => (await replica.send(replica.sign(agent, { token }))).status;
  expect(await call(second)).toBe(200);
  const revoke = async () => (await first.send(first.sign(issuer.key, revocation))).status;
  return { startReplica, first, second, call, revoke };
}

describe.skipIf(!HAS_REDIS || !HAS_POSTGRES)('revocations', () => {
  test.each(['redis', 'postgres'])('reach a running replica and a later one by %s alone', async (kind) => {
    const url = kind === 'redis' ? (await startRedis()).url : await postgres.newDatabase();
    const { startReplica, first, second, call, revoke } = await revokingFleet({ [kind]: url });
    expect([await revoke(), await call(first)]).toEqual([200, 401]);
    await sleep(1000);
    expect([await call(second), await call(await startReplica())]).toEqual([401, 401]);
  });

  test('are kept by a replica that only heard of them', async () => {
    const redis = await startRedis();
    const { second, call, revoke } = await revokingFleet({ redis: redis.url });
    await revoke();
    await expect.poll(() => call(second)).toBe(401);
    await redis.stop();
    await second.restart();
    expect(await call(second)).toBe(401);
  });

  test.each([
    ['succeeds with a shared database', true, 200],
    ['fails without one', false, 503],
  ])('one that cannot be broadcast %s', async (_, isShared, status) => {
    const redis = await startRedis();
    const store = { redis: redis.url, postgres: isShared ? await postgres.newDatabase() : undefined };
    const { first, second, call, revoke } = await revokingFleet(store);
    redis.command('acl', 'setuser', 'default', '-xadd');
    expect([await revoke(), await call(first)]).toEqual([status, 401]);
    await expect.poll(() => call(second)).toBe(isShared ? 401 : 200);
  });

  test('one that cannot be stored fails, holds everywhere all the same, and is stored later', async () => {
    const store = { redis: (await startRedis()).url, postgres: await postgres.newDatabase() };
    const { second, call, revoke } = await revokingFleet(store);
    await postgres.stop();
    try {
      expect(await revoke()).toBe(503);
      await expect.poll(() => call(second)).toBe(401);
    } finally {
      await postgres.start();
    }
    await expect.poll(() => queryPostgres(store.postgres, 'select * from revocations')).toHaveLength(1);
  });
});

describe.skipIf(!HAS_POSTGRES)('on PostgreSQL', () => {
  test('a bundle older than one that another replica accepted is refused', async () => {
    const bundles = [{ id: 'b', source: 'b.json', public_key: 'b.pub' }];
    const routes = [{ path: '/**', accept: ['key'], bundle: 'b' }];
    const startReplica = await fleetOf({ store: { postgres: await postgres.newDatabase() }, bundles, routes });
    const at = (sequence) => ({ files: { 'b.json': signed(bundleWith({ sequence })), 'b.pub': KEYS.publicKey } });
    await startReplica(at(5));
    await expect(startReplica(at(4))).rejects.toThrow(/rollback/);
  });

  test("replicas publish each other's public keys for as long as their tokens can live", async () => {
    const url = await postgres.newDatabase();
    const startReplica = await fleetOf({ store: { postgres: url } });
    const keysOf = async (replica) => {
      const { json } = await replica.send({ target: '/.well-known/jwks.json' });
      const { next } = JSON.parse(readFileSync(join(replica.dir, 'data/signing-keys.json'), 'utf8'));
      return json.keys.filter(({ alg, x }) => alg === 'Ed25519' && x !== next.x);
    };
    const first = await startReplica();
    const [firstKey] = await keysOf(first);
    const second = await startReplica();
    const [secondKey, ...others] = await keysOf(second);
    expect(others).toEqual([firstKey]);
    await expect.poll(() => keysOf(first)).toEqual([firstKey, secondKey]);

    const { kid } = rotateKeys(join(first.dir, 'data/signing-keys.json'), Date.now());
    await expect.poll(() => keysOf(second), { timeout: 5000 }).toHaveLength(3);
    for (const { clock } of [first, second]) clock.offset = 3 * 3_600_000;
    await expect.poll(async () => (await keysOf(second)).map((key) => key.kid)).toEqual([secondKey.kid, kid]);
    const rows = await queryPostgres(url, 'select jwk from public_keys');
    expect(rows.map(({ jwk }) => Object.keys(JSON.parse(jwk)).sort().join())).toEqual(
      Array(3).fill('alg,crv,kid,kty,x'),
    );
  });
});

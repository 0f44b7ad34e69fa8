import { describe, expect, test } from 'vitest';
import { HAS_REDIS, recordingLog, startRedis } from '../support/stores.js';
import { addition, configWith, storeFor, use } from './support.js';

const configFor = ({ url }, rest) => configWith({ store: { redis: url }, ...rest });
const untilUp = (store) => expect.poll(() => store.get('x'), { timeout: 10_000 }).toBeUndefined();
const fresh = (key) => use(key, { signedAt: Date.now() + 1000 });

describe.skipIf(!HAS_REDIS)('Redis', () => {
  test('resources share nothing, and a dry run does not connect', async () => {
    const redis = await startRedis();
    await (await storeFor(configFor(redis), { dryRun: true })).claimOnce(use('a'));
    expect(redis.command('dbsize')).toBe('0');
    for (const resource of ['https://a.example', 'https://b.example']) {
      expect(await (await storeFor(configFor(redis, { resource }))).claimOnce(use('a'))).toBe('claimed');
    }
  });

  test('it may be down at start, nothing is sent later, and a subscriber catches up', async () => {
    const redis = await startRedis();
    await redis.stop();
    const log = recordingLog();
    const store = await storeFor(configFor(redis), { log });
    const heard = [];
    await store.subscribe('t', (message) => heard.push(message));
    const early = use('a');
    await expect(store.claimOnce(early)).rejects.toThrow(/unavailable/);
    await redis.start();
    await (await storeFor(configFor(redis))).broadcast('t', 'missed');
    await untilUp(store);
    expect(await store.claimOnce(early)).toBe('claimed');
    await expect.poll(() => heard).toEqual(['missed']);
    expect(log.notices.map(({ message }) => message)).toEqual([
      expect.stringMatching(/unavailable/),
      expect.stringMatching(/available again/),
    ]);
  });

  const LOSSES = {
    'is flushed': (redis) => redis.command('flushall'),
    'comes back empty': (redis) => redis.stop().then(redis.start),
  };

  test.each(Object.keys(LOSSES))('when it %s, only older signatures are refused', async (loss) => {
    const redis = await startRedis();
    const store = await storeFor(configFor(redis));
    const served = use('a', { signedAt: Date.now() - 500 });
    await store.claimOnce(served);
    await LOSSES[loss](redis);
    const newcomer = await storeFor(configFor(redis));
    await untilUp(store);
    await expect(store.claimOnce(served)).rejects.toThrow(/lost state/);
    await expect(store.claimOnce({ ...served, signedAt: undefined })).rejects.toThrow(/lost state/);
    await expect(newcomer.claimOnce(served)).rejects.toThrow(/lost state/);
    expect(await store.claimOnce(fresh('b'))).toBe('claimed');
  });

  test.each([
    ['an old snapshot, by a new replica', true],
    ['nothing, by a gateway that restarted too', false],
  ])('a restart from %s, is noticed', async (_, hasSnapshot) => {
    const redis = await startRedis();
    const config = configFor(redis);
    const before = await storeFor(config);
    if (hasSnapshot) redis.command('save');
    const served = use('a');
    await before.claimOnce(served);
    await before.close();
    await redis.stop().then(redis.start);
    const after = await storeFor(hasSnapshot ? configFor(redis) : config);
    await expect(after.claimOnce(served)).rejects.toThrow(/lost state/);
  });

  test('a replica whose clock is behind cannot use a claim again, however far behind', async () => {
    const redis = await startRedis();
    const behind = (ms) => storeFor(configFor(redis), { clock: () => Date.now() - ms });
    const [slow, slower] = [await behind(30_000), await behind(600_000)];
    const justExpired = use('a', { expiresAt: Date.now() - 1000 });
    expect([await slow.claimOnce(justExpired), await slower.claimOnce(justExpired)]).toEqual(['claimed', 'used']);
    await expect(slower.claimOnce(use('forgotten', { expiresAt: Date.now() - 120_000 }))).rejects.toThrow(/clock/);
  });

  test('when it is full it refuses, and keeps what it has', async () => {
    const redis = await startRedis();
    const store = await storeFor(configFor(redis));
    await store.claimOnce(use('a'));
    redis.command('config', 'set', 'maxmemory', '1');
    await expect(store.claimOnce(use('b'))).rejects.toThrow(/OOM/);
    await expect(store.count(addition(1n, 5n))).rejects.toThrow(/OOM/);
    expect(await store.claimOnce(use('a'))).toBe('used');
  });

  test('a policy that evicts is warned of', async () => {
    const log = recordingLog();
    await storeFor(configFor(await startRedis({ args: ['--maxmemory-policy', 'volatile-lru'] })), { log });
    expect(log.notices).toEqual([{ message: expect.stringMatching(/noeviction, not volatile-lru/) }]);
  });

  test('the password and database are used, and the password is never shown', async () => {
    const redis = await startRedis({ password: 'hunter/2' });
    await (await storeFor(configFor({ url: `${redis.url}/3` }))).put('a', 'b', 60_000);
    expect([redis.command('dbsize'), redis.command('-n', '3', 'dbsize')]).toEqual(['0', '2']);

    // A server that does not know AUTH quotes its arguments.
    const { url } = await startRedis({ args: ['--rename-command', 'auth', ''] });
    const log = recordingLog();
    const store = await storeFor(configFor({ url: url.replace('//', '//:hunter%2F2@') }), { log });
    const failure = await store.get('a').catch(String);
    const malformed = await storeFor(configFor({ url: 'redis://:hunter/2@127.0.0.1' })).catch(String);
    expect([failure, malformed]).toEqual([
      expect.stringMatching(/unknown command/),
      expect.stringMatching(/store.redis/),
    ]);
    expect(JSON.stringify([failure, malformed, log.notices])).not.toMatch(/hunter/);
  });
});

import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { startCli } from '../support/cli.js';
import { folderWith } from '../support/files.js';
import { send } from '../support/gateway.js';
import { freePort, startUpstream } from '../support/servers.js';
import { makeKey, signedRequest } from '../support/signing.js';
import { HAS_REDIS, startRedis } from '../support/stores.js';
import { fleetOf, RESOURCE } from './fleet-support.js';

const key = makeKey();
const newWrite = () => signedRequest(RESOURCE, key, { method: 'POST', body: '{}', params: { nonce: randomUUID() } });

describe.skipIf(!HAS_REDIS)('on Redis', () => {
  test('one write sent 200 times at once to two replicas reaches the upstream once', async () => {
    const startReplica = await fleetOf({ store: { redis: (await startRedis()).url } });
    const replicas = [await startReplica(), await startReplica()];
    const write = newWrite();
    const answers = await Promise.all(Array.from({ length: 200 }, (_, index) => replicas[index % 2].send(write)));
    expect(answers.filter(({ json }) => json?.reason_code === 'signature.replayed')).toHaveLength(199);
    expect(replicas[0].upstream.hits).toHaveLength(1);
  });

  test.each([
    ['killed', 'stop', 'start', 503, 'store.unavailable'],
    ['hung', 'pause', 'resume', 401, 'signature.replayed'],
  ])('while it is %s writes get 503 and reads go on, and then all is well', async (_, fail, recover, ...replayed) => {
    const redis = await startRedis();
    const gateway = await (await fleetOf({ store: { redis: redis.url } }))();
    const served = newWrite();
    await gateway.allows(served);
    await redis[fail]();
    for (let attempt = 0; attempt < 3; attempt++) {
      const started = performance.now();
      await gateway.refuses(newWrite(), 503, 'store.unavailable');
      expect(performance.now() - started).toBeLessThan(1000);
      await gateway.allows(gateway.sign(key));
    }
    await redis[recover]();
    await expect.poll(async () => (await gateway.send(newWrite())).status, { timeout: 10_000 }).toBe(200);
    await gateway.refuses(served, ...replayed);
    expect(gateway.notices.filter(({ message }) => /^Redis is/.test(message))).toHaveLength(2);
  });
});

test.each([1, 2])('kill -9 of %i worker(s) on the memory store reopens nothing, and stops nothing', async (workers) => {
  const upstream = await startUpstream();
  const listen = `127.0.0.1:${await freePort()}`;
  const routes = [{ path: '/**', accept: ['key'], upstream: upstream.url }];
  const file = join(folderWith({ 'c.yaml': { resource: RESOURCE, listen, workers, routes } }), 'c.yaml');
  const reasonFor = async (write) => (await send(`http://${listen}`, write)).json?.reason_code;
  const start = async () => {
    const run = startCli(['serve', '--config', file]);
    await expect.poll(() => reasonFor({}), { timeout: 20_000 }).toBe('credential.missing');
    return run;
  };
  const [served, unsent] = [newWrite(), newWrite()];
  const first = await start();
  await Promise.all(Array.from({ length: 20 }, () => reasonFor(served)));
  expect(upstream.hits).toHaveLength(1);
  first.child.kill('SIGKILL');
  await first.exited;
  await start();
  expect([await reasonFor(served), await reasonFor(unsent)]).toEqual(['signature.replayed', undefined]);
  expect(upstream.hits).toHaveLength(2);
});

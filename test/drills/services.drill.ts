import { describe, test } from 'vitest';
import { postgresForFile, startRedis } from '../support/stores.js';
import { startDrill } from './drill.js';

const postgres = postgresForFile();
const both = (outcome) => ({ write: outcome, read: outcome });

/** Each gives its drill, the service to break, and what callers see while that is down or hung. */
const SERVICES = {
  async 'the issuer'() {
    const drill = await startDrill();
    return { drill, service: drill.issuer, down: both('503 keys.unavailable') };
  },
  async 'the upstream'() {
    const drill = await startDrill();
    const [down, hung] = [both('502 upstream.unreachable'), both('504 upstream.timeout')];
    return { drill, service: drill.upstream, down, hung };
  },
  async Redis() {
    const redis = await startRedis();
    const drill = await startDrill({ store: { redis: redis.url } });
    return { drill, service: redis, down: { write: '503 store.unavailable', read: '200' } };
  },
  async PostgreSQL() {
    const drill = await startDrill({ store: { postgres: await postgres.newDatabase() } });
    return { drill, service: postgres, down: both('503 evidence.unavailable') };
  },
};

describe.for(Object.keys(SERVICES))('%s', (name) => {
  test('is killed, and started again', async () => {
    const { drill, service, down } = await SERVICES[name]();
    await service.stop();
    await drill.during(down).finally(service.start);
    await drill.finish();
  });

  test('hangs, and goes on', async () => {
    const { drill, service, down, hung = down } = await SERVICES[name]();
    service.pause();
    await drill.during(hung).finally(service.resume);
    await drill.finish();
  });

  test('is restarted with requests waiting on it', async () => {
    const { drill, service } = await SERVICES[name]();
    service.pause();
    await drill.during({});
    await service.stop();
    await service.start();
    await drill.finish();
  });
});

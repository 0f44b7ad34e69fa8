import { execFileSync } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { postgresForFile, startRedis } from '../support/stores.js';
import { startDrill } from './drill.js';
import { jsonLines } from './processes.js';

const STEP_MS = 600_000;
const postgres = postgresForFile();

/** The soft limit on the gateway's own process: a write past it fails with EFBIG, as one to a full disk does with ENOSPC. */
const limitFiles = ({ gateway }, bytes) =>
  execFileSync('prlimit', ['--pid', String(gateway.pid()), `--fsize=${bytes}:`]);

test('the disk is full', async () => {
  const drill = await startDrill();
  limitFiles(drill, 0);
  await drill.during({ write: '503 evidence.unavailable', read: '503 evidence.unavailable' });
  limitFiles(drill, 'unlimited');
  await drill.finish();
});

test('the disk is full, in mid-line of the logs that are on it', async () => {
  const drill = await startDrill({ logsOnDisk: true });
  const decisions = join(drill.gateway.dir, 'decisions.log');
  limitFiles(drill, statSync(decisions).size + 100);
  await drill.during({ write: '503 gateway.error', read: '503 gateway.error' });
  limitFiles(drill, 0);
  await drill.during({});
  limitFiles(drill, 'unlimited');
  await drill.finish();
  const logged = new Set(jsonLines(readFileSync(decisions, 'utf8')).map((line) => line.request_id));
  expect(drill.upstream.hits().filter(({ id }) => !logged.has(id))).toEqual([]);
});

test.for(['its own stores', 'Redis and PostgreSQL'])('the clock steps forward and back, with %s', async (stores) => {
  const isShared = stores !== 'its own stores';
  const store = isShared ? { redis: (await startRedis()).url, postgres: await postgres.newDatabase() } : {};
  const drill = await startDrill({ store });
  for (const offset of [STEP_MS, -STEP_MS]) {
    await drill.gateway.setClock(offset);
    const outcome = offset > 0 ? '401 invalid_signature' : '401 clock_skew';
    await drill.during({ write: outcome, read: outcome });
    // A caller whose clock stepped too is served, unless by Redis's clock its signature is long over.
    const inStep = drill.write({ created: Math.floor((Date.now() + offset) / 1000) });
    expect(await drill.ask('retry', inStep)).toMatch(isShared && offset < 0 ? /^503/ : /^200/);
    expect(await drill.ask('replayed', inStep)).not.toBe('200');
    await drill.gateway.setClock(0);
    await drill.during({ write: '200', read: '200' });
  }
  await drill.finish();
});

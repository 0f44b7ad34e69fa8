import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openPostgres, openPostgresReadOnly } from '../../src/store/postgres/open.js';
import { openSqlite, openSqliteReadOnly } from '../../src/store/sqlite/open.js';
import { runCli, startProcess } from '../support/cli.js';
import { folderWith, ROOT } from '../support/files.js';
import { freePort } from '../support/servers.js';
import { HAS_POSTGRES, postgresForFile, queryPostgres } from '../support/stores.js';
import { closedWithTest, configWith } from './support.js';

const postgres = postgresForFile();
const DATABASES = {
  sqlite: { create: () => join(folderWith(), 'c.db'), open: openSqlite, peek: openSqliteReadOnly },
  postgres: { create: () => postgres.newDatabase(), open: openPostgres, peek: openPostgresReadOnly },
};
const token = (value, until = 2 ** 42, changedAt = 1) => ({
  issuer: 'https://i.example',
  target: 'jti',
  value,
  inForceUntil: until,
  keepUntil: until,
  changedAt,
});
const allOf = async (revocations) => (await revocations.changesAfter(0)).changes;

/** Runs `code` in four processes, each of which opens `store` at the same moment. */
async function inFourProcesses(name, place, code) {
  const module = pathToFileURL(join(ROOT, `dist/store/${name}/open.js`));
  const script = `const { ${DATABASES[name].open.name}: open } = await import('${module}');
    const started = new Promise((resolve) => process.once('SIGUSR2', resolve));
    const alive = setInterval(() => {}, 1000);
    console.log('ready');
    await started;
    const store = await open(${JSON.stringify(place)});
    ${code};
    await store.close();
    clearInterval(alive)`;
  const runs = [1, 2, 3, 4].map(() => startProcess(process.execPath, ['--input-type=module', '-e', script]));
  for (const run of runs) await run.printed('ready');
  for (const { child } of runs) child.kill('SIGUSR2');
  for (const run of runs) expect(await run.exited, run.stderr).toBe(0);
}

for (const [name, { create, open, peek }] of Object.entries(DATABASES)) {
  describe.skipIf(name === 'postgres' && !HAS_POSTGRES)(name, () => {
    const newStore = async () => closedWithTest(await open(await create()));

    test('a sequence only rises', async () => {
      const { bundleSequences: sequences } = await newStore();
      expect(await sequences.highest('b')).toBeUndefined();
      await Promise.all([5, 2 ** 40, 7].map((sequence) => sequences.advance('b', sequence)));
      expect(await sequences.advance('b', 8)).toBe(2 ** 40);
    });

    test('of two records of one revocation the later holds, and only that counts as a change', async () => {
      const { revocations: tokens } = await newStore();
      await tokens.add(token('a', 200), token('b', 100));
      const { revision } = await tokens.changesAfter(0);
      await tokens.add(token('a', 250, 0));
      expect(await tokens.changesAfter(revision)).toEqual({ changes: [], revision });
      await tokens.add(token('a', 150, 2));
      expect((await tokens.changesAfter(revision)).changes).toEqual([token('a', 150, 2)]);
      await tokens.prune(100);
      expect(await allOf(tokens)).toEqual([token('a', 150, 2)]);
    });

    test('a public key is listed for its resource until its time is up', async () => {
      const { publicKeys: keys } = await newStore();
      for (const until of [200, 300, 100]) await keys.publish('r', { kid: 'k', jwk: '{}', publishedUntil: until });
      expect(await keys.list('r', 299)).toEqual([{ kid: 'k', jwk: '{}', publishedUntil: 300 }]);
      expect([await keys.list('r', 300), await keys.list('other', 0)]).toEqual([[], []]);
    });

    test('a dry run reads, and writes nothing', async () => {
      const place = await create();
      const store = closedWithTest(await open(place));
      await store.revocations.add(token('a'));
      const dry = closedWithTest(await peek(place));
      await dry.revocations.add(token('b'));
      expect(await allOf(dry.revocations)).toEqual([token('a')]);
    });

    test('several processes can open a new database at once', async () => {
      const place = await create();
      await inFourProcesses(name, place, 'await store.bundleSequences.advance("b", 3)');
      expect(await closedWithTest(await open(place)).bundleSequences.highest('b')).toBe(3);
    });

    test('a reader misses none of the revocations that several processes commit at once', async () => {
      const place = await create();
      const { revocations: tokens } = closedWithTest(await open(place));
      const add =
        'store.revocations.add({ issuer: "i", target: "jti", value: process.pid + "." + n, inForceUntil: 9, changedAt: 1, keepUntil: 9 })';
      let isWriting = true;
      const written = inFourProcesses(name, place, `await Promise.all(Array.from({ length: 50 }, (_, n) => ${add}))`);
      const finished = written.finally(() => {
        isWriting = false;
      });
      const seen = new Set();
      for (let revision = 0, isLast = false; !isLast; await new Promise((resolve) => setTimeout(resolve, 2))) {
        isLast = !isWriting;
        const changes = await tokens.changesAfter(revision);
        for (const { value } of changes.changes) seen.add(value);
        revision = changes.revision;
      }
      await finished;
      expect(seen.size).toBe(200);
    });
  });
}

describe.skipIf(!HAS_POSTGRES)('PostgreSQL in trouble', () => {
  test('a server that is killed or hangs fails calls in bounded time, and serves again afterwards', async () => {
    const url = await postgres.newDatabase();
    const [{ revocations: tokens }, closing] = [closedWithTest(await openPostgres(url)), await openPostgres(url)];
    onTestFinished(postgres.resume);
    postgres.pause();
    const attempts = await Promise.allSettled([tokens.add(token('hung')), allOf(tokens), closing.close()]);
    expect(attempts.map(({ status }) => status)).toEqual(['rejected', 'rejected', 'fulfilled']);
    postgres.resume();
    await tokens.add(token('a'));
    await postgres.stop();
    await expect(allOf(tokens)).rejects.toThrow();
    await postgres.start();
    expect(await allOf(tokens)).toEqual([token('a')]);
  });

  test('check makes no table, and fails on those of a newer release', async () => {
    const url = await postgres.newDatabase();
    const check = () => runCli(['check', '--config', configWith({ store: { postgres: url } }).files[0]]);
    expect((await check()).code).toBe(0);
    expect(await queryPostgres(url, "select * from pg_tables where schemaname = 'public'")).toEqual([]);
    await (await openPostgres(url)).close();
    await queryPostgres(url, 'update schema_version set version = 999');
    expect(await check()).toMatchObject({ code: 1, stderr: expect.stringMatching(/store.postgres.*newer release/) });
  });
});

test('a PostgreSQL that is down stops serve and only warns check, and its password is not shown', async () => {
  const store = { postgres: `postgres://u:hunter2@127.0.0.1:${await freePort()}/db` };
  const [file] = configWith({ store, listen: `127.0.0.1:${await freePort()}` }).files;
  const [check, serve] = await Promise.all(['check', 'serve'].map((command) => runCli([command, '--config', file])));
  expect(check).toMatchObject({ code: 0, stderr: expect.stringMatching(/PostgreSQL cannot be read/) });
  expect(serve).toMatchObject({ code: 1, stderr: expect.stringMatching(/c.yaml:\d+: store.postgres: /) });
  expect(JSON.stringify([check, serve])).not.toMatch(/hunter2/);
});

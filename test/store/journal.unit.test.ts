import { appendFileSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { spyOnFs } from '../support/files.js';
import { addition, configWith, storeFor, use } from './support.js';

const folderOf = (config) => join(config.data_dir, 'journal');
const segmentsOf = (config) => readdirSync(folderOf(config)).map((name) => join(folderOf(config), name));

test('a store that was never closed leaves its claims, holders and counts to the next', async () => {
  const config = configWith();
  const first = await storeFor(config);
  await first.claimOnce(use('odd\n"key\0'));
  for (let claims = 0; claims < 10; claims++) await first.claimOnce(use('held', { holder: 'r' }));
  await first.count(addition(7n, 10n));
  await first.refund((await first.count(addition(2n, 10n))).receipt);
  expect(statSync(segmentsOf(config)[0]).mode & 0o777).toBe(0o600);

  const next = await storeFor(config);
  expect([await next.claimOnce(use('odd\n"key\0')), await next.claimOnce(use('new'))]).toEqual(['used', 'claimed']);
  const again = () => next.claimOnce(use('held', { holder: 'r' }));
  expect([await again(), await again()]).toEqual(['claimed', 'used']);
  expect([(await next.count(addition(4n, 10n))).fits, (await next.count(addition(3n, 10n))).fits]).toEqual([
    false,
    true,
  ]);
});

test('a torn last line is ignored; other damage, or another version, stops the start', async () => {
  const config = configWith();
  await (await storeFor(config)).claimOnce(use('a'));
  const [file] = segmentsOf(config);
  appendFileSync(file, '\0\0\0"]\n[17,"to');
  expect(await (await storeFor(config)).claimOnce(use('a'))).toBe('used');
  appendFileSync(file, '\n');
  await expect(storeFor(config)).rejects.toThrow(/is damaged at byte/);
  writeFileSync(file, 'countersign-journal 2\n');
  await expect(storeFor(config)).rejects.toThrow(/does not begin with/);
});

test('a full disk grants nothing, and what is written afterwards can be read', async () => {
  const config = configWith();
  const store = await storeFor(config);
  const { expiresAt } = use('');
  await store.claimOnce({ key: 'a', expiresAt });
  const writeSync = spyOnFs('writeSync');
  writeSync.mockImplementationOnce((descriptor, text, position) => writeSync(descriptor, text.slice(0, -2), position));
  await expect(store.claimOnce({ key: 'a-longer-key', expiresAt })).rejects.toThrow(/full/);
  writeSync.mockImplementationOnce(() => {
    throw new Error('ENOSPC');
  });
  await expect(store.count(addition(1n, 1n))).rejects.toThrow(/ENOSPC/);
  expect((await store.count(addition(1n, 1n))).fits).toBe(true);
  await store.claimOnce({ key: 'b', expiresAt });
  const next = await storeFor(config);
  const results = await Promise.all(['a', 'b', 'a-longer-key'].map((key) => next.claimOnce({ key, expiresAt })));
  expect(results).toEqual(['used', 'used', 'claimed']);
});

test("expired segments are deleted, and another gateway's live ones are not", async () => {
  const config = configWith();
  let offset = 0;
  const clock = () => Date.now() + offset;
  const [one, other] = [await storeFor(config, { clock }), await storeFor(config, { clock })];
  await one.claimOnce(use('brief'));
  await other.claimOnce(use('long', { expiresAt: Date.now() + 3_600_000 }));
  expect(segmentsOf(config)).toHaveLength(2);
  offset = 200_000;
  const steady = performance.now.bind(performance);
  const passing = vi.spyOn(performance, 'now').mockImplementation(() => steady() + offset);
  onTestFinished(() => passing.mockRestore());
  await expect.poll(() => segmentsOf(config), { timeout: 5000 }).toHaveLength(1);
  const next = await storeFor(config, { clock });
  expect(await next.claimOnce(use('long', { expiresAt: Date.now() + 3_600_000 }))).toBe('used');
});

test('a clock that steps forward and is put right reopens nothing at the next start', async () => {
  const config = configWith();
  let offset = 0;
  const store = await storeFor(config, { clock: () => Date.now() + offset });
  const claim = use('a');
  await store.claimOnce(claim);
  offset = 600_000;
  // Twice, so that one whole round of deleting has run since the step.
  for (const id of ['aa', 'bb']) {
    const longSpent = join(folderOf(config), `claims-16-${id}.log`);
    writeFileSync(longSpent, '');
    await expect.poll(() => existsSync(longSpent), { timeout: 5000 }).toBe(false);
  }
  expect(await (await storeFor(config)).claimOnce(claim)).toBe('used');
});

test('the journal of a busy counter stays small', async () => {
  const config = configWith();
  const now = Date.now();
  const store = await storeFor(config, { clock: () => now });
  const add = (to) => to.count(addition(1n, 2001n, { key: 'k'.repeat(1000) }));
  for (let added = 0; added < 2000; added++) await add(store);
  const [file] = segmentsOf(config);
  await expect.poll(() => readFileSync(file).length, { timeout: 5000 }).toBeLessThan(2000);
  expect((await add(store)).fits).toBe(true);
  expect((await add(await storeFor(config))).fits).toBe(false);
});

test('full counters and bindings refuse, keep what they hold, and have room once it expires', async () => {
  let now = Date.now();
  const store = await storeFor(configWith({ limits: { replay_entries: 1 } }), { clock: () => now });
  await store.count(addition(1n, 1n));
  await expect(store.count(addition(1n, 1n, { key: 'b' }))).rejects.toThrow(/no room/);
  expect((await store.count(addition(1n, 1n))).fits).toBe(false);
  const value = 'x'.repeat(4096);
  const puts = Array.from({ length: 9000 }, (_, index) => store.put(`b${index}`, value, 1000));
  await expect(Promise.all(puts)).rejects.toThrow(/no room/);
  expect(await store.get('b0')).toBe(value);
  now += 4_000_000;
  await store.put('later', value, 1000);
  expect((await store.count(addition(1n, 1n, { key: 'b' }))).fits).toBe(true);
});

test('a dry run leaves no trace', async () => {
  const config = configWith();
  expect(await (await storeFor(config, { dryRun: true })).claimOnce(use('a'))).toBe('claimed');
  expect(existsSync(config.data_dir)).toBe(false);
});

import { once } from 'node:events';
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { sha256Hex } from '../../src/policy/canonical.js';
import { faultsOf } from '../policy/support.js';
import { bundleWith, newKeys, serving, setUp, signed } from './support.js';

const numbered = (sequence, rest = {}) => signed(bundleWith({ sequence, ...rest }));

describe('a file', () => {
  test('is followed when it is renamed over or rewritten in place', async () => {
    const { world, source } = await serving(bundleWith({ sequence: 1 }));
    source.watch();
    world.publish(numbered(2));
    await expect.poll(() => source.current.sequence, { timeout: 20_000 }).toBe(2);
    writeFileSync(world.file, JSON.stringify(numbered(3), null, 2));
    world.touch();
    await expect.poll(() => source.current.sequence, { timeout: 20_000 }).toBe(3);
  });

  test('is followed through a swapped symlink, as Kubernetes mounts it', async () => {
    const world = await setUp();
    const mount = (sequence) => {
      mkdirSync(join(world.dir, `v${sequence}`));
      world.publish(numbered(sequence), join(world.dir, `v${sequence}/bundle.json`));
      symlinkSync(`v${sequence}`, join(world.dir, 'next'));
      renameSync(join(world.dir, 'next'), join(world.dir, 'data'));
    };
    mount(1);
    symlinkSync('data/bundle.json', world.file);
    const source = await world.open();
    mount(2);
    await source.refresh();
    expect(source.current.sequence).toBe(2);
  });

  test('ages from its mtime, which a touch renews and a poll does not', async () => {
    const { world, source, outcome } = await serving(bundleWith());
    world.now += 61_000;
    await source.refresh();
    expect([source.ageMs(), outcome()]).toEqual([61_000, 'stale_bundle_fail_closed']);
    world.touch();
    await source.refresh();
    expect([source.ageMs(), outcome()]).toEqual([0, 'orders']);
  });

  test('gains nothing from an mtime in the future, even by a restart', async () => {
    const { world, source, outcome } = await serving(bundleWith());
    world.touch(world.file, world.now + 86_400_000);
    await source.refresh();
    world.now += 600_000;
    await source.refresh();
    expect(outcome()).toBe('stale_bundle_fail_closed');
    expect(world.judge(await world.open()).reason).toBe('stale_bundle_fail_closed');
  });

  test.each([
    ['cut short', (world) => world.publish(Buffer.from('{"version": '))],
    ['altered', (world) => world.publish({ ...numbered(5), sequence: 9 })],
    ['signed by another', (world) => world.publish(signed(bundleWith({ sequence: 9 }), newKeys().privateKey))],
    ['expired', (world) => world.publish(numbered(9, { expires_at: 1 }))],
    ['invalid', (world) => world.publish(numbered(9, { not_before: 1 }))],
    ['rolled back', (world) => world.publish(numbered(4))],
    ['unnumbered', (world) => world.publish(numbered(undefined))],
    ['deleted', (world) => rmSync(world.file)],
  ])('that is %s leaves the last good bundle to age, is logged once, and records nothing', async (_name, spoil) => {
    const { world, source } = await serving(bundleWith({ sequence: 5 }));
    world.now += 1000;
    spoil(world);
    await source.refresh();
    await source.refresh();
    expect([source.current.sequence, source.ageMs(), world.warnings]).toEqual([5, 1000, [source.problem]]);
    await expect(world.open()).rejects.toMatchObject({ name: 'ConfigError' });
    world.publish(numbered(6));
    await source.refresh();
    expect([source.current.sequence, source.ageMs(), source.problem]).toEqual([6, 0, undefined]);
  });
});

describe('the sequence', () => {
  test('never goes back across a restart, for that bundle id', async () => {
    const { world } = await serving(bundleWith({ sequence: 7 }));
    await world.restart();
    expect((await world.open()).current.sequence).toBe(7);
    world.publish(numbered(6));
    expect(await faultsOf(() => world.open())).toMatchObject([
      { file: world.file, key: 'sequence', remedy: expect.stringContaining('above 7') },
    ]);
    expect((await world.open({ id: 'another' })).current.sequence).toBe(6);
  });

  test('stops an old bundle being renewed once another replica has moved on', async () => {
    const { world, source } = await serving(bundleWith({ sequence: 1 }));
    const elsewhere = join(world.dir, 'replica.json');
    world.publish(numbered(2), elsewhere);
    await world.open({ source: elsewhere });
    world.now += 1000;
    world.touch();
    await source.refresh();
    expect(source.ageMs()).toBe(1000);
  });

  test('has to be recorded before a bundle is used, and is tried again', async () => {
    const world = await setUp();
    let isDown = false;
    const advance = async (_id, sequence) => (isDown ? Promise.reject(new Error('disk full')) : sequence);
    world.publish(numbered(1));
    const source = await world.open({}, { sequences: { highest: async () => undefined, advance } });
    world.publish(numbered(2));
    isDown = true;
    await source.refresh();
    expect([source.current.sequence, source.problem]).toEqual([1, 'disk full']);
    isDown = false;
    await source.refresh();
    expect(source.current.sequence).toBe(2);
  });
});

describe('a URL', () => {
  async function publisher(content) {
    const site = { content, status: 200, answers: [] };
    const server = createServer((request, response) => {
      const body = JSON.stringify(site.content);
      const etag = `"${sha256Hex(body)}"`;
      const status = site.status === 200 && request.headers['if-none-match'] === etag ? 304 : site.status;
      site.answers.push(status);
      response.writeHead(status, { etag, location: '/elsewhere' }).end(body);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close());
    const world = await setUp();
    const open = () => world.open({ source: `http://127.0.0.1:${server.address().port}/bundle?token=hunter2` });
    return { site, world, open };
  }

  test('is renewed by a 304 and replaced by a 200, one fetch at a time', async () => {
    const { site, world, open } = await publisher(numbered(1));
    const source = await open();
    world.now += 9000;
    await Promise.all([source.refresh(), source.refresh()]);
    expect(source.ageMs()).toBe(0);
    site.content = numbered(2);
    await source.refresh();
    expect([source.current.sequence, site.answers]).toEqual([2, [200, 304, 200]]);
  });

  test('is not renewed by a 304 for a bundle that was refused', async () => {
    const { site, world, open } = await publisher(numbered(2));
    const source = await open();
    site.content = numbered(1);
    world.now += 9000;
    await source.refresh();
    await source.refresh();
    expect([source.current.sequence, source.ageMs(), site.answers]).toEqual([2, 9000, [200, 200, 304]]);
  });

  test.each([
    [{ status: 500 }, '500'],
    [{ status: 302 }, '302'],
    [{ status: 304 }, '304'],
    [{ content: bundleWith() }, 'not signed'],
    [{ content: 'x'.repeat(5 * 2 ** 20) }, 'cannot be fetched'],
  ])('that is bad at first (%#) denies until it is good', async (trouble, problem) => {
    const { site, world, open } = await publisher(numbered(1));
    Object.assign(site, trouble);
    const source = await open();
    expect([source.current, source.ageMs()]).toEqual([undefined, undefined]);
    expect(world.judge(source)).toMatchObject({ status: 503, reason: 'bundle_policy_missing' });
    expect(world.warnings).toEqual([expect.stringContaining(problem)]);
    expect(source.problem).not.toContain('hunter2');
    Object.assign(site, { status: 200, content: numbered(1) });
    await source.refresh();
    expect(world.judge(source).routeId).toBe('orders');
  });
});

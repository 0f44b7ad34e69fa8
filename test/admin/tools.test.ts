import { chmodSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readLock } from '../../src/mcp/pins/lock-file.js';
import { tool } from '../mcp/pins/support.js';
import { connect } from '../mcp/support.js';
import { startPinned } from './tools-support.js';

const describing = (description) => [tool('read', { description }), tool('sum')];
const approve = (gateway, { route, tool, hash }, key) =>
  gateway.admin('POST', '/v1/tools/approve', { route, tool, hash }, key);

test('approving pins what was shown and releases the tool, but not once it has changed again', async () => {
  const gateway = await startPinned();
  const [first] = await gateway.drift(describing('Reads more.'), 'Reads more.');
  expect(first).toMatchObject({
    ...{ route: 'tools', tool: 'read', material: true, classes: ['description_changed'] },
    served: [{ differences: [{ path: 'description', pinned: 'Does read.', current: 'Reads more.' }] }],
  });
  const before = readFileSync(gateway.lockFile, 'utf8');
  const [second] = await gateway.drift(describing('Reads all.'), 'Reads all.');
  expect((await approve(gateway, first)).status).toBe(409);
  expect(readFileSync(gateway.lockFile, 'utf8')).toBe(before);

  const { sha256 } = second.served[0];
  expect((await approve(gateway, second)).json).toEqual({ pinned: [sha256] });
  expect(readLock(gateway.lockFile).get('tools').pins.get('read').definitions).toMatchObject([{ sha256 }]);
  await expect.poll(() => gateway.changes(), { timeout: 15_000 }).toEqual([]);
  await (await connect('client 2.x', `${gateway.url}/mcp`)).callTool({ name: 'read', arguments: {} });
  expect(gateway.server.ran).toEqual(['read']);
  const { items } = (await gateway.admin('GET', '/v1/evidence/events?type=pin')).json;
  expect(items).toMatchObject([{ member: 'admin', route_id: 'tools', tool: 'read', pinned: [sha256] }]);
});

test('a removed tool is unpinned, and an ambiguous one cannot be pinned', async () => {
  const gateway = await startPinned();
  const [twice, removed] = await gateway.drift([tool('read'), tool('read', { title: 'Twin' })], 'ambiguous');
  expect((await approve(gateway, twice)).status).toBe(409);
  expect((await approve(gateway, removed)).json).toEqual({ pinned: [] });
  expect([...readLock(gateway.lockFile).get('tools').pins.keys()]).toEqual(['read']);
});

test("it takes an admin of the tool's route, and a lock file that may be written", async () => {
  const gateway = await startPinned();
  const [change] = await gateway.drift(describing('Reads more.'), 'Reads more.');
  const keyOf = async (member) => (await gateway.admin('POST', '/v1/members', member)).json.key;
  const elsewhere = await keyOf({ name: 'elsewhere', role: 'admin', routes: ['other'] });
  const before = readFileSync(gateway.lockFile, 'utf8');
  expect(await gateway.changes(elsewhere)).toEqual([]);
  expect((await approve(gateway, change, elsewhere)).status).toBe(404);
  expect((await approve(gateway, change, await keyOf({ name: 'on-call' }))).status).toBe(403);
  chmodSync(gateway.lockFile, 0o444);
  expect((await approve(gateway, change)).json).toMatchObject({
    status: 409,
    detail: expect.stringContaining('read-only'),
  });
  expect(readFileSync(gateway.lockFile, 'utf8')).toBe(before);
});

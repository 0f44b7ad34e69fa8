import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { projectWith, routeTo, startModern } from '../mcp/pins/support.js';
import { startAdministered } from '../support/admin.js';

/** A gateway in front of a server whose tools `read` and `sum` are pinned. `drift` changes them, and gives the changes. */
export async function startPinned() {
  const server = await startModern();
  const route = routeTo(server.url, { mcp: { pin: 'tools.lock', recheck: '1s' } });
  const project = projectWith([route]);
  expect((await project.tools('pin')).code).toBe(0);
  const gateway = await startAdministered(
    { routes: [route, { id: 'other', path: '/other', accept: ['key'] }] },
    { upstream: server, files: { 'tools.lock': readFileSync(project.lockFile) } },
  );
  const changes = async (key) => (await gateway.admin('GET', '/v1/tools/changes', undefined, key)).json.items;
  const drift = async (tools, sign) => {
    server.tools = tools;
    await expect.poll(async () => JSON.stringify(await changes()), { timeout: 15_000 }).toContain(sign);
    return changes();
  };
  return Object.assign(gateway, { server, changes, drift, lockFile: join(gateway.dir, 'tools.lock') });
}

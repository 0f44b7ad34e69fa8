import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startProcess } from '../support/cli.js';
import { folderWith, ROOT } from '../support/files.js';
import { startGateway } from '../support/gateway.js';
import { startEverything } from './support.js';

/** The status of each check of the public suite, by scenario and id. */
async function score(url) {
  const out = folderWith();
  const main = join(ROOT, 'node_modules/@modelcontextprotocol/conformance/dist/index.js');
  await startProcess(
    process.execPath,
    [
      '--import',
      join(import.meta.dirname, 'glob-shim.js'),
      main,
      'server',
      '--url',
      `${url}/mcp`,
      '--suite',
      'all',
      '--output-dir',
      out,
    ],
    {
      cwd: out,
    },
  ).exited;
  const entries = readdirSync(out).flatMap((folder) =>
    JSON.parse(readFileSync(join(out, folder, 'checks.json'), 'utf8'))
      .filter(({ status }) => status !== 'INFO')
      .map(({ id, status }) => [`${folder.replace(/-\d{4}-.*/, '')} ${id}`, status]),
  );
  return Object.fromEntries(entries);
}

test('the conformance suite scores the same through a gateway that allows everything', {
  timeout: 180_000,
}, async () => {
  const upstream = await startEverything();
  const gateway = await startGateway(
    { routes: [{ path: '/mcp', accept: ['anonymous'], policy: 'allow.yaml', mcp: {} }] },
    { upstream },
  );
  const [direct, through] = [await score(upstream.url), await score(gateway.url)];
  const rebinding = 'server-dns-rebinding-protection localhost-host-rebinding-rejected';
  expect(Object.values(direct).filter((status) => status === 'SUCCESS').length).toBeGreaterThan(10);
  expect(direct[rebinding]).toBe('FAILURE');
  expect(through).toEqual({ ...direct, [rebinding]: 'SUCCESS' });
});

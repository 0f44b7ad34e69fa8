import { generateKeyPairSync } from 'node:crypto';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { MAIN, startCli, startProcess } from '../support/cli.js';
import { blocksOf, read } from '../support/docs.js';
import { folderWith, ROOT } from '../support/files.js';
import { freePort, startUpstream } from '../support/servers.js';

vi.setConfig({ testTimeout: 180_000 });

const ENV = { ADMIN_TOKEN: 'a-token-that-is-long-enough-to-pass', COUNTERSIGN_ADMIN_TOKEN: '' };
const PRELUDE = `set -eo pipefail; countersign() { "$NODE" "$MAIN" "$@"; }; npx() { "$@"; }`;

/** An empty folder in which to type what the manual says. Its ports are swapped for ones that the test owns. */
async function newDesk() {
  const cwd = folderWith();
  const upstream = await startUpstream();
  const ports = { 3000: new URL(upstream.url).port, 8080: await freePort(), 9090: await freePort() };
  const local = (text) => text.replace(/(?<=127\.0\.0\.1:)(3000|8080|9090)\b/g, (port) => ports[port]);
  return {
    cwd,
    upstream,
    write: (name, text) => writeFileSync(join(cwd, name), local(text)),
    async sh(script, expectedCode = 0) {
      const env = { ...ENV, NODE: process.execPath, MAIN };
      const run = startProcess('bash', ['-c', `${PRELUDE}\n${local(script)}`], { cwd, env });
      expect(await run.exited, `${script}\n${run.stderr}`).toBe(expectedCode);
      return run.stdout;
    },
    async serve(args = ['serve']) {
      const run = startCli(args, { cwd, env: ENV });
      await run.printed(`127.0.0.1:${ports[8080]}`);
    },
  };
}

/** Follows the authority's quick start, whose gateway and agent the other pages' commands then use. */
async function withEnrolledAgent(moreRoutes = '') {
  const desk = await newDesk();
  const config = blocksOf('docs/authority.md', 'yaml')[0].replace('admin: {', 'admin: { listen: "127.0.0.1:9090",');
  desk.write('countersign.yaml', `listen: 127.0.0.1:8080\n${config}${moreRoutes}`);
  desk.write('hold.yaml', 'id: hold\nrules: [{ decision: require_approval }]\n');
  await desk.serve();
  const [register, enrol, call] = blocksOf('docs/authority.md', 'sh')[0].trim().split('\n');
  const printed = await desk.sh(register);
  await desk.sh(enrol.replace(/(--\w+) …/g, (_, flag) => new RegExp(`${flag} \\S+`).exec(printed)[0]));
  expect(await desk.sh(call)).toContain('ok');
  return desk;
}

test('README: npm start runs the demo, and prints a link to the console', async () => {
  expect(blocksOf('README.md', 'sh')[0]).toContain('npm start');
  const [, ...args] = JSON.parse(read('package.json')).scripts.start.split(' ');
  await startProcess(process.execPath, args, { cwd: ROOT }).printed('#key=');
});

test('README: a new gateway forwards its first call, with the credential', async () => {
  const desk = await newDesk();
  const [init, serve, call] = blocksOf('README.md', 'sh')[1].trim().split('\n');
  await desk.sh(init);
  const config = 'my-gateway/countersign.yaml';
  desk.write(config, readFileSync(join(desk.cwd, config), 'utf8'));
  await desk.serve(/countersign ([^&#]+)/.exec(serve)[1].trim().split(' '));
  await desk.sh(call);
  expect(desk.upstream.hits.map(({ headers }) => headers.authorization)).toEqual([expect.stringMatching(/^Bearer /)]);
});

test('authority, then evidence: an enrolled agent calls, and the export verifies', async () => {
  const desk = await withEnrolledAgent();
  expect(desk.upstream.hits.map(({ url }) => url)).toEqual(['/v1/orders/1']);
  await desk.sh(blocksOf('docs/evidence.md', 'sh')[0]);
  expect(readFileSync(join(desk.cwd, 'evidence.jsonl'), 'utf8')).toContain('order-bot');
});

test('approvals, then members: a held call runs once it is approved, and a member comes and goes', async () => {
  const route = '{ id: refunds, path: /refunds, upstream: "http://127.0.0.1:3000", accept: [key], policy: hold.yaml }';
  const desk = await withEnrolledAgent(`  - ${route}\n`);
  const call = `countersign call http://127.0.0.1:8080/refunds --key countersign-agent.key -d '{"amount":1}'`;
  await desk.sh(call, 1);
  const [list, approve] = blocksOf('docs/approvals.md', 'sh')[0].trim().split('\n');
  const { items } = JSON.parse(await desk.sh(list));
  await desk.sh(approve.replace('apr_…', items[0].id));
  await desk.sh(call);
  expect(desk.upstream.hits.map(({ url }) => url)).toEqual(['/v1/orders/1', '/refunds']);

  expect(await desk.sh(blocksOf('docs/console.md', 'sh')[0])).toContain('csk_');
  expect(await desk.sh('countersign members list')).not.toContain('on-call');
});

test('key rotation, then revocation: the running gateway publishes a new key, and lists the revocation', async () => {
  const desk = await withEnrolledAgent();
  const keys = () => desk.sh('countersign call http://127.0.0.1:8080/.well-known/jwks.json --scheme none');
  const before = await keys();
  await desk.sh(blocksOf('docs/aauth.md', 'sh')[0]);
  await expect.poll(keys, { timeout: 20_000 }).not.toBe(before);
  await desk.sh(blocksOf('docs/revocation.md', 'sh')[0]);
  expect(await desk.sh('countersign evidence events --type revocation')).toContain('aauth:support@agents.example');
});

test('policies: the packs pass their cases, a request is explained, and recorded decisions are replayed', async () => {
  const desk = await newDesk();
  cpSync(join(ROOT, 'policies'), join(desk.cwd, 'policies'), { recursive: true });
  await desk.sh(blocksOf('docs/policy.md', 'sh')[0]);

  const policy = (decision) => `id: refunds\nrules: [{ decision: ${decision} }]\n`;
  desk.write('now.yaml', policy('allow'));
  desk.write('policies/refunds.new.yaml', policy('deny'));
  const route = '{ path: /v1/refunds, upstream: "http://127.0.0.1:3000", accept: [key], policy: now.yaml }';
  desk.write('countersign.yaml', `resource: https://api.example.com\nlisten: 127.0.0.1:8080\nroutes: [${route}]\n`);
  await desk.sh('countersign keygen --out agent.key');
  expect(await desk.sh(blocksOf('docs/commands.md', 'sh')[0])).toContain('policy.allowed');
  expect(desk.upstream.hits).toEqual([]);

  await desk.serve();
  await desk.sh(
    `countersign call http://127.0.0.1:8080/v1/refunds --key agent.key --resource https://api.example.com -d '{}'`,
  );
  expect(await desk.sh(blocksOf('docs/evidence.md', 'sh')[1])).toMatch(/allow.*deny/);
});

test('bundles: the example verifies, and so does one that is built and signed from its source', async () => {
  const desk = await newDesk();
  for (const name of ['bundles', 'policies']) cpSync(join(ROOT, name), join(desk.cwd, name), { recursive: true });
  await desk.sh('countersign keygen --out own.key');
  await desk.sh(blocksOf('docs/bundles.md', 'sh')[0].replace('PRIVATE_KEY', 'own.key'));
  await desk.sh('countersign bundle verify orders.json --public-key own.pub');
  await desk.sh('countersign bundle verify orders.json --public-key bundles/orders.pub.jwk', 1);
});

test("passports: a vendor's PEM key becomes a JWKS", async () => {
  const desk = await newDesk();
  const { publicKey } = generateKeyPairSync('ed25519', { publicKeyEncoding: { type: 'spki', format: 'pem' } });
  desk.write('ca.pem', publicKey);
  const { keys } = JSON.parse(await desk.sh(blocksOf('docs/passports.md', 'sh')[0]));
  expect(keys).toEqual([{ kty: 'OKP', crv: 'Ed25519', x: expect.stringMatching(/^[\w-]{43}$/) }]);
});

test("tool pinning: a server's tools differ until they are pinned", async () => {
  const desk = await newDesk();
  const server = join(ROOT, 'node_modules/@modelcontextprotocol/server-everything/dist/index.js');
  const route = {
    path: '/mcp',
    accept: ['key'],
    upstream: { command: [process.execPath, server, 'stdio'] },
    mcp: { pin: 'tools.lock' },
  };
  desk.write('countersign.yaml', JSON.stringify({ resource: 'https://api.example.com', routes: [route] }));
  const [diff, ...pins] = blocksOf('docs/tool-pinning.md', 'sh')[0].trim().split('\n');
  expect(await desk.sh(diff, 1)).toContain('echo');
  await desk.sh([...pins, diff].join('\n'));
});

import { once } from 'node:events';
import { mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { ROOT } from '../support/files.js';
import { ALLOW_ALL, send, startGateway } from '../support/gateway.js';
import { freePort, startServer, startUpstream } from '../support/servers.js';
import { makeKey } from '../support/signing.js';
import { replaceFile, startServed } from './support.js';

const DENY_ALL = { id: 'none', rules: [{ decision: 'deny', reason: 'closed' }] };
const route = { path: '/**', accept: ['anonymous', 'key'], policy: 'allow.yaml' };
const eventually = (read) => expect.poll(read, { timeout: 15_000 });
const statusOf = (gateway) => eventually(async () => (await gateway.send({})).status);
const settingsOf = (gateway) => JSON.parse(readFileSync(gateway.configFile, 'utf8'));
const noticed = (gateway) => eventually(() => JSON.stringify(gateway.notices));

test.for([
  ['written in place', (dir, policy) => writeFileSync(join(dir, 'allow.yaml'), JSON.stringify(policy))],
  ['renamed over', (dir, policy) => replaceFile(dir, 'allow.yaml', policy)],
  [
    'a symlink whose folder is swapped, as in Kubernetes',
    (dir, policy) => {
      mkdirSync(join(dir, policy.id));
      writeFileSync(join(dir, policy.id, 'p'), JSON.stringify(policy));
      symlinkSync(policy.id, join(dir, 'next'));
      renameSync(join(dir, 'next'), join(dir, '..data'));
      if (policy !== DENY_ALL) return;
      rmSync(join(dir, 'allow.yaml'));
      symlinkSync('..data/p', join(dir, 'allow.yaml'));
    },
  ],
])('a policy that is %s takes effect, each time', async ([, put]) => {
  const gateway = await startGateway({ routes: [route] });
  put(gateway.dir, DENY_ALL);
  await statusOf(gateway).toBe(403);
  await gateway.refuses({}, 403, 'closed');
  put(gateway.dir, ALLOW_ALL);
  await statusOf(gateway).toBe(200);
});

test('a new secret is injected', async () => {
  const inject = [{ header: 'X-Key', value: '${file:key}' }];
  const gateway = await startGateway({ routes: [{ ...route, inject }] }, { files: { key: 'first-secret' } });
  replaceFile(gateway.dir, 'key', 'second-secret\n');
  await eventually(async () => (await gateway.allows({})).headers['x-key']).toBe('second-secret');
});

test('a bad edit changes nothing and says why, and a file that was missing is picked up once it is there', async () => {
  const gateway = await startGateway({ routes: [route] });
  const settings = settingsOf(gateway);
  const routes = [
    { path: '/new', accept: ['key'] },
    { ...settings.routes[0], policy: 'later.yaml' },
  ];
  replaceFile(gateway.dir, 'countersign.yaml', { ...settings, routes });
  await noticed(gateway).toMatch(/not reloaded.*countersign.yaml:1: routes\[1\].policy: .*no such file/);
  await gateway.allows({ target: '/new' });
  replaceFile(gateway.dir, 'later.yaml', DENY_ALL);
  await statusOf(gateway).toBe(403);
});

test('a key that needs a restart is named, and the rest of the edit applies', async () => {
  const gateway = await startGateway({ routes: [route] }, { files: { 'deny.yaml': DENY_ALL } });
  const settings = settingsOf(gateway);
  const routes = [{ ...settings.routes[0], policy: 'deny.yaml' }];
  replaceFile(gateway.dir, 'countersign.yaml', { ...settings, listen: '127.0.0.1:0', signature_window: '1h', routes });
  await statusOf(gateway).toBe(403);
  expect(gateway.notices.findLast(({ keys }) => keys).keys).toEqual(['listen', 'signature_window']);
});

test('a reload forgets no signature and ends no stream', async () => {
  let stream;
  const upstream = await startUpstream(({ url }, response) => {
    if (url !== '/stream') return response.end();
    stream = response;
    return response.write('before ');
  });
  const gateway = await startGateway({ routes: [route] }, { upstream });
  const write = gateway.sign(makeKey(), { method: 'POST' });
  await gateway.allows(write);
  const [response] = await once(get(`${gateway.url}/stream`), 'response');
  replaceFile(gateway.dir, 'allow.yaml', { ...ALLOW_ALL, id: 'second' });
  await eventually(async () => (await gateway.allows({})) && gateway.decisions.at(-1).policy_id).toBe('second');
  await gateway.refuses(write, 401, 'signature.replayed');
  stream.end('after');
  expect(await text(response)).toBe('before after');
});

test('a reload keeps a bundle whose server is down, and the gateway is not ready before it has one', async () => {
  let isUp = false;
  const source = await startServer((_request, response) =>
    isUp ? response.end(readFileSync(join(ROOT, 'bundles/orders.json'))) : response.writeHead(500).end(),
  );
  const bundles = [{ id: 'b', source: source.url, public_key: join(ROOT, 'bundles/orders.pub.jwk'), poll: '100ms' }];
  const served = await startServed({ bundles, routes: [{ ...route, bundle: 'b' }] });
  expect((await served.admin('/readyz')).status).toBe(503);
  isUp = true;
  await eventually(async () => (await served.admin('/readyz')).status).toBe(200);
  isUp = false;
  const before = served.count('config reloaded');
  served.run.child.kill('SIGHUP');
  await eventually(() => served.count('config reloaded')).toBeGreaterThan(before);
  expect((await served.admin('/readyz')).status).toBe(200);
  expect((await served.admin('/metrics')).text).toMatch(/^countersign_bundle_age_seconds{bundle="b"} \d/m);
});

test('fifty reloads under load lose no request, and none sees half of two configs', { timeout: 120_000 }, async () => {
  const injecting = (n) => ({ ...route, inject: ['X-A', 'X-B'].map((header) => ({ header, value: `version-${n}` })) });
  const served = await startServed({ routes: [injecting(0)] });
  const agent = new Agent({ keepAlive: true });
  const statuses = [];
  let isReloading = true;
  const load = Array.from({ length: 8 }, async () => {
    while (isReloading && statuses.length < 200_000) {
      const [response] = await once(get(served.url, { agent }), 'response');
      await text(response);
      statuses.push(response.statusCode);
    }
  });
  for (let n = 1; n <= 50; n++) {
    replaceFile(served.dir, 'countersign.yaml', {
      ...served.settings,
      routes: [{ ...served.settings.routes[0], ...injecting(n) }],
    });
    served.run.child.kill('SIGHUP');
    await eventually(() => served.upstream.hits.at(-1)?.headers['x-a']).toBe(`version-${n}`);
  }
  isReloading = false;
  await Promise.all(load);
  agent.destroy();
  expect(new Set(statuses)).toEqual(new Set([200]));
  expect(served.upstream.hits).toHaveLength(statuses.length);
  expect(served.upstream.hits.filter(({ headers }) => headers['x-a'] !== headers['x-b'])).toEqual([]);
});

test('a listener keeps its address until a restart, but not its old token', async () => {
  const admin = { listen: `127.0.0.1:${await freePort()}`, token: 'old' };
  const served = await startServed({ admin, routes: [{ path: '/**', accept: ['key'] }] });
  const statusWith = async (token) => {
    const headers = { authorization: `Bearer ${token}` };
    return (await send(`http://${admin.listen}`, { target: '/v1/revocations', headers })).status;
  };
  replaceFile(served.dir, 'countersign.yaml', { ...served.settings, admin: { listen: '127.0.0.1:1', token: 'new' } });
  await expect.poll(() => statusWith('new'), { timeout: 5000 }).toBe(200);
  expect(await statusWith('old')).toBe(401);
  replaceFile(served.dir, 'countersign.yaml', { ...served.settings, admin: undefined });
  await expect.poll(() => statusWith('new'), { timeout: 5000 }).toBe(401);
});

import { once } from 'node:events';
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { runCli } from '../support/cli.js';
import { folderWith } from '../support/files.js';
import { send } from '../support/gateway.js';
import { startUpstream } from '../support/servers.js';
import { makeKey, signedRequest } from '../support/signing.js';
import { replaceFile, startServed } from './support.js';

const routes = [{ id: 'all', path: '/**', accept: ['anonymous', 'key'] }];
const eventually = (read) => expect.poll(read, { timeout: 20_000 });

test.for([undefined, 2])('SIGTERM drains, with workers: %s', { timeout: 60_000 }, async (workers) => {
  const held = {};
  const upstream = await startUpstream(({ url }, response) => {
    if (url === '/') return response.end();
    held[url] = response;
    return response.write('first ');
  });
  const served = await startServed({ routes, workers, shutdown: { delay: '3s', timeout: '3s' } }, { upstream });
  const [[finishing], [endless]] = await Promise.all(
    ['/a', '/b'].map((path) => once(get(served.url + path), 'response')),
  );
  const cutOff = text(endless).catch(({ code }) => code);
  expect((await served.admin('/readyz')).status).toBe(200);

  served.run.child.kill('SIGTERM');
  await eventually(() => served.count('draining')).toBe(workers ?? 1);
  expect([(await served.admin('/readyz')).status, (await served.admin('/healthz')).status]).toEqual([503, 200]);
  const late = await send(served.url, { headers: { connection: 'keep-alive' } });
  expect([late.status, late.headers.connection]).toEqual([200, 'close']);

  await eventually(() => send(served.url).catch(({ code }) => code)).toBe('ECONNREFUSED');
  held['/a'].end('last');
  expect(await text(finishing)).toBe('first last');
  expect(await cutOff).toBe('ECONNRESET');
  expect(await served.run.exited).toBe(0);
});

test('this Node knows each of the flags that serve gives V8, and so prints nothing but JSON', async () => {
  const served = await startServed({ routes });
  expect((await send(served.url)).status).toBe(200);
  const lines = served.run.stderr.trimEnd().split('\n');
  expect(lines.filter((line) => !line.startsWith('{"level":'))).toEqual([]);
});

describe('workers', () => {
  const key = makeKey();
  const pidsOf = ({ run }) => JSON.parse(/"pids":(\[.*?\])/.exec(run.stderr)[1]);

  test('share replay state and metrics, and one that dies is replaced with nothing forgotten', {
    timeout: 60_000,
  }, async () => {
    const served = await startServed({ routes, workers: 3 });
    const write = signedRequest(served.url, key, { method: 'POST', body: '{}' });
    const sendMany = async (count) =>
      (await Promise.all(Array.from({ length: count }, () => send(served.url, write)))).map(({ status }) => status);
    expect((await sendMany(200)).filter((status) => status === 401)).toHaveLength(199);
    expect((await served.admin('/metrics')).text).toContain(
      '{route="all",outcome="deny",reason="signature.replayed"} 199',
    );

    for (const pid of pidsOf(served).slice(1)) process.kill(pid, 'SIGKILL');
    await eventually(() => served.count('"listening"')).toBe(5);
    expect(new Set(await sendMany(30))).toEqual(new Set([401]));
    expect(served.upstream.hits).toHaveLength(1);
  });

  test('all reload on SIGHUP, and none outlives the primary', async () => {
    const served = await startServed({ routes, workers: 2 });
    served.run.child.kill('SIGHUP');
    await eventually(() => served.count('config reloaded')).toBeGreaterThanOrEqual(2);
    served.run.child.kill('SIGKILL');
    // The workers hold its output open for as long as they live.
    expect(await served.run.exited).toBeNull();
  });

  test('one is not replaced on another footing, and with none left the gateway exits', async () => {
    const served = await startServed({ routes, workers: 2 });
    replaceFile(served.dir, 'countersign.yaml', { ...served.settings, data_dir: 'elsewhere' });
    for (const pid of pidsOf(served)) process.kill(pid, 'SIGKILL');
    expect(await served.run.exited).toBe(1);
    expect(served.run.stderr).toContain('Restart the gateway');
  });

  test('report a fault once, and exit', async () => {
    const config = {
      resource: 'https://api.test',
      listen: '127.0.0.1:0',
      workers: 3,
      routes: [{ ...routes[0], policy: 'none.yaml' }],
    };
    const { code, stderr } = await runCli(['serve'], { cwd: folderWith({ 'countersign.yaml': config }) });
    expect([code, stderr.trim().split('\n')]).toEqual([1, [expect.stringContaining('routes[0].policy')]]);
  });
});

test('nothing is forwarded once decisions can no longer be logged', async () => {
  const served = await startServed({ routes });
  served.run.child.stdout.destroy();
  await eventually(async () => (await send(served.url)).status).toBe(503);
  const before = served.upstream.hits.length;
  expect([(await send(served.url)).status, served.upstream.hits.length]).toEqual([503, before]);
});

import { join } from 'node:path';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { CreateMessageRequestSchema } from '@modelcontextprotocol/sdk/types.js';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startProcess } from '../../support/cli.js';
import { ROOT } from '../../support/files.js';
import { startGateway } from '../../support/gateway.js';
import { makeKey } from '../../support/signing.js';
import { CLIENTS, connect, rpc } from '../support.js';
import { EVERYTHING, eventually, isRunning, MODERN, outputOf, UNRULY, wrapped } from './support.js';

async function front(upstream, { env, ...route } = {}) {
  const usual = { path: '/mcp', accept: ['anonymous', 'key'], policy: 'allow.yaml', mcp: {} };
  const gateway = await startGateway(
    { routes: [{ ...usual, ...route, upstream: { cwd: ROOT, ...upstream } }] },
    { env },
  );
  const endpoint = `${gateway.url}/mcp`;
  const signingWith = (key) => (url, init) => {
    const { headers } = gateway.sign(key, {
      method: init.method,
      target: '/mcp',
      body: init.body,
      params: { nonce: crypto.randomUUID() },
    });
    return fetch(url, { ...init, headers: { ...Object.fromEntries(new Headers(init.headers)), ...headers } });
  };
  const client = (name, key) => connect(name, endpoint, key && { fetch: signingWith(key) });
  return { ...gateway, endpoint, client, output: () => outputOf(gateway.notices) };
}

const textOf = async (client, name, args = {}, options = undefined) =>
  (await client.callTool({ name, arguments: args }, ...(client instanceof Client ? [undefined] : []), options))
    .content[0].text;
const pidOf = async (client) => Number(await textOf(client, 'pid'));

describe.for(Object.keys(CLIENTS))('%s, unmodified', (name) => {
  test('lists and calls the tools of server-everything, and hears their progress', async () => {
    const client = await (await front({ command: EVERYTHING })).client(name);
    expect((await client.listTools()).tools.map((tool) => tool.name)).toContain('get-sum');
    expect(await textOf(client, 'echo', { message: 'one\ntwo é' })).toBe('Echo: one\ntwo é');
    const steps = [];
    const onprogress = ({ progress }) => steps.push(progress);
    await textOf(client, 'trigger-long-running-operation', { duration: 0.3, steps: 3 }, { onprogress });
    expect(steps.slice(0, 2)).toEqual([1, 2]);
  });

  test('carries on after its process is killed, and the call under way is not repeated', async () => {
    const gateway = await front({ command: MODERN });
    const client = await gateway.client(name);
    const first = await pidOf(client);
    const hanging = textOf(client, 'hang');
    await eventually(gateway.output).toContain('hanging');
    process.kill(first, 'SIGKILL');
    await expect(hanging).rejects.toThrow(/stopped before it answered/);
    expect(await pidOf(client)).not.toBe(first);
    expect(gateway.output()).toEqual(['hanging']);
  });

  test('cancels a call', async () => {
    const gateway = await front({ command: MODERN });
    const abort = new AbortController();
    const hanging = textOf(await gateway.client(name), 'hang', {}, { signal: abort.signal });
    await eventually(gateway.output).toContain('hanging');
    abort.abort();
    await expect(hanging).rejects.toThrow();
    await eventually(gateway.output).toContain('cancelled');
  });

  test('never shares a process with another caller, and leaves none behind', async () => {
    const gateway = await front({ command: wrapped(MODERN) });
    const clients = [await gateway.client(name, makeKey()), await gateway.client(name, makeKey())];
    const pids = await Promise.all(clients.map(pidOf));
    expect(pids[0]).not.toBe(pids[1]);
    expect(await Promise.all(clients.map(pidOf))).toEqual(pids);
    await Promise.all(clients.map((client) => client.close()));
    await gateway.restart();
    await eventually(() => pids.filter(isRunning)).toEqual([]);
  });

  test('takes the place of an idle process, and is refused that of a busy one', async () => {
    const gateway = await front({ command: MODERN, max_processes: 1 });
    const one = await gateway.client(name, makeKey());
    const reclaimed = await pidOf(one);
    const other = await gateway.client(name, makeKey());
    expect(isRunning(reclaimed)).toBe(false);

    const abort = new AbortController();
    const hanging = textOf(one, 'hang', {}, { signal: abort.signal });
    await eventually(gateway.output).toContain('hanging');
    await expect(pidOf(other)).rejects.toThrow(/gateway.busy/);
    abort.abort();
    await expect(hanging).rejects.toThrow();
  });
});

test("a server's sampling request reaches the client, and the answer comes back", async () => {
  const { endpoint } = await front({ command: EVERYTHING });
  const client = new Client({ name: 'test', version: '1' }, { capabilities: { sampling: {} } });
  onTestFinished(() => client.close());
  client.setRequestHandler(CreateMessageRequestSchema, () => ({
    model: 'm',
    role: 'assistant',
    content: { type: 'text', text: 'a sampled line' },
  }));
  await client.connect(new StreamableHTTPClientTransport(new URL(endpoint)));
  expect(await textOf(client, 'trigger-sampling-request', { prompt: 'hello' })).toContain('a sampled line');
});

test("the process has its credentials and none of the gateway's environment, and the client sees neither", async () => {
  vi.stubEnv('GATEWAY_ONLY', 'not-for-the-server');
  onTestFinished(() => void vi.unstubAllEnvs());
  const env = {
    SERVICE: 'Bearer ${KEY}',
    API_TOKEN: 'literal-token',
    DATABASE: 'db://app:db-password@db',
    REGION: 'eu-central-1',
  };
  const gateway = await front({ command: EVERYTHING, env }, { env: { KEY: 'sk/"live"+1234' } });
  const seen = JSON.parse(await textOf(await gateway.client('sdk 1.x'), 'get-env'));
  expect(seen).toMatchObject({
    SERVICE: expect.stringMatching(/^Bearer \*{14,}$/),
    API_TOKEN: '*************',
    DATABASE: 'db://app:***********@db',
    REGION: 'eu-central-1',
    PATH: process.env.PATH,
  });
  expect(seen).not.toHaveProperty('GATEWAY_ONLY');
  expect(seen).not.toHaveProperty('KEY');
});

test('two modern clients of one caller share its process, though their ids and progress tokens are the same', async () => {
  const gateway = await front({ command: MODERN });
  const clients = [await gateway.client('client 2.x'), await gateway.client('client 2.x')];
  const heard = [[], []];
  const turns = await Promise.all(
    clients.map((client, at) =>
      textOf(client, 'meet', {}, { onprogress: ({ progress }) => heard[at].push(String(progress)) }),
    ),
  );
  expect(turns.toSorted()).toEqual(['1', '2']);
  expect(heard).toEqual(turns.map((turn) => [turn]));
});

test('a subscription hears of a change', async () => {
  const client = await (await front({ command: MODERN })).client('client 2.x');
  const changed = new Promise((resolve) => client.setNotificationHandler('notifications/tools/list_changed', resolve));
  const subscription = await client.listen({ toolsListChanged: true });
  await textOf(client, 'grow');
  expect(await changed).toMatchObject({ method: 'notifications/tools/list_changed' });
  await subscription.close();
});

test.for(['exit', 'silence'])('a client of both eras falls back when its probe meets with %s', async (ON_PROBE) => {
  const gateway = await front({ command: UNRULY, env: { ON_PROBE } }, { timeouts: { connect: '500ms' } });
  expect((await gateway.client('client 2.x')).getServerVersion().name).toBe('unruly');
});

test('a command that does not exist is a 502, with the cause in the log alone', async () => {
  const gateway = await front({ command: ['./no-such-server'] });
  const response = await gateway.refuses(rpc({ id: 1, method: 'initialize', params: {} }), 502, 'upstream.unreachable');
  expect(response.text).not.toContain('no-such-server');
  expect(gateway.notices).toContainEqual(
    expect.objectContaining({ cause: expect.stringMatching(/no-such-server.*ENOENT/) }),
  );
});

test('the example runs with one command', async () => {
  const run = startProcess(process.execPath, [join(ROOT, 'examples/mcp/run.js')]);
  expect(await run.exited, run.stderr).toBe(0);
  expect(run.stdout).toMatch(
    /^Tools listed: echo, get-sum\n.*allowed: .* is 5.*denied: sum.too_large.*denied: policy.no_match/s,
  );
});

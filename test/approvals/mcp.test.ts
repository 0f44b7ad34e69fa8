import { Client as Client2, StreamableHTTPClientTransport as Transport2 } from '@modelcontextprotocol/client';
import { Client as Client1 } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport as Transport1 } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { expect, onTestFinished, test } from 'vitest';
import { CLIENTS, connect, rpc, rule, startEverything, startModernServer, startScripted } from '../mcp/support.js';
import { startRefunds } from './support.js';

const sum = { name: 'get-sum', arguments: { a: 1, b: 2 } };
const capabilities = { elicitation: { url: {} } };

function start(upstream) {
  const routes = [{ id: 'mcp', path: '/mcp', accept: ['anonymous'], policy: 'p.yaml', mcp: {} }];
  return startRefunds({ routes }, { upstream, files: { 'p.yaml': { id: 'p', rules: [rule('require_approval')] } } });
}

test.for(Object.keys(CLIENTS))(
  '%s is told in a result, and calls again for what the reviewer made of it',
  async (name) => {
    const upstream = await startModernServer();
    const gateway = await start(upstream);
    const client = await connect(name, `${gateway.url}/mcp`);
    const held = await client.callTool(sum);
    const id = /apr_\w+/.exec(held.content[0].text)[0];
    expect([held.isError, upstream.ran]).toEqual([true, []]);
    expect((await gateway.decide(id, 'modify', { arguments: { a: 5, b: 2 } })).json.arguments).toEqual(sum.arguments);
    expect((await client.callTool(sum)).content[0].text).toBe('get-sum {"a":5,"b":2}');
    expect([(await client.callTool(sum)).isError, upstream.ran]).toEqual([true, ['get-sum']]);
  },
);

test('a 2026-07-28 client that opens URLs waits with its user, whose consent is no approval', async () => {
  const upstream = await startModernServer();
  const gateway = await start(upstream);
  const client = new Client2({ name: 'test', version: '1' }, { capabilities, versionNegotiation: { mode: 'auto' } });
  const pages = [];
  let action = 'accept';
  client.setRequestHandler('elicitation/create', async ({ params: { url } }) => {
    pages.push(await (await fetch(url)).text());
    if (pages.length === 2) await gateway.decide(/apr_\w+/.exec(url)[0], 'approve');
    return { action };
  });
  onTestFinished(() => client.close());
  await client.connect(new Transport2(new URL(`${gateway.url}/mcp`)));
  expect((await client.callTool(sum)).content[0].text).toBe('get-sum {"a":1,"b":2}');
  expect(pages).toEqual(Array(2).fill(expect.stringContaining('A reviewer has been asked')));
  action = 'decline';
  expect([(await client.callTool(sum)).isError, upstream.ran]).toEqual([true, ['get-sum']]);
});

test('a 2025-11-25 client that opens URLs gets the error for that', async () => {
  const gateway = await start(await startEverything());
  const client = new Client1({ name: 'test', version: '1' }, { capabilities });
  onTestFinished(() => client.close());
  await client.connect(new Transport1(new URL(`${gateway.url}/mcp`)));
  const { code, elicitations } = await client.callTool(sum).catch((error) => error);
  expect([code, elicitations[0].mode]).toEqual([-32042, 'url']);
  await gateway.decide(elicitations[0].elicitationId, 'approve');
  expect((await client.callTool(sum)).content[0].text).toContain('3');
});

test('a message with several actions is not held, and all are on record', async () => {
  const gateway = await start(await startScripted());
  const resourceSubscriptions = ['file:///hr/pay', 'file:///pub/readme'];
  const { json } = await gateway.send(
    rpc({ id: 1, method: 'subscriptions/listen', params: { notifications: { resourceSubscriptions } } }),
  );
  expect([json.error.data.reason_code, gateway.upstream.hits]).toEqual(['policy.approval_required', []]);
  expect(await gateway.events('type=decision')).toMatchObject([{ resources: resourceSubscriptions }]);
});

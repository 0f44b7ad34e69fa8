import { once } from 'node:events';
import { request } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { startUpstream } from '../support/servers.js';
import { rpc, TOOLS_POLICY } from './support.js';

const TOOLS = '[{"name":"echo"},{"name":"get-env"}]';
const LIST = `{"jsonrpc":"2.0","id":1,"result":{"tools":${TOOLS},"nextCursor":"","cacheScope":"public"}}`;
const FILTERED = {
  jsonrpc: '2.0',
  id: 1,
  result: { tools: [{ name: 'echo' }], nextCursor: '', cacheScope: 'private' },
};
const NOTE = '{"jsonrpc":"2.0","method":"notifications/message","params":{"n":9007199254740993,"tools":1}}';
const SSE = { 'content-type': 'text/event-stream' };
const JSON_TYPE = { 'content-type': 'application/json' };

async function gatewayTo(reply, changes = {}) {
  const routes = [{ path: '/mcp', accept: ['anonymous'], policy: 'p.yaml', mcp: {}, ...changes }];
  return startGateway({ routes }, { upstream: await startUpstream(reply), files: { 'p.yaml': TOOLS_POLICY } });
}

async function listed(
  headers,
  body,
  asking = rpc({ id: 1, method: 'tools/list', params: { cursor: 'page-2' } }),
  status = 200,
) {
  const gateway = await gatewayTo(async (_hit, response) => {
    response.writeHead(status, headers);
    for (const byte of Buffer.from(body)) await nextTurn(response.write(Buffer.of(byte)));
    response.end();
  });
  return gateway.send(asking);
}

const eventsOf = ({ text }) =>
  [...text.matchAll(/(?:^data: .*\n)+/gm)].map(([lines]) => lines.replace(/^data: /gm, '').trim());

test.for([
  ['plain', JSON_TYPE, LIST],
  ['gzipped', { ...JSON_TYPE, 'content-encoding': 'gzip' }, gzipSync(LIST)],
  ['in brotli', { ...JSON_TYPE, 'content-encoding': 'br' }, brotliCompressSync(LIST)],
  ['after a byte-order mark', { 'content-type': 'Application/JSON; charset=utf-8' }, `\uFEFF${LIST}`],
  ['mislabelled', { 'content-type': 'text/plain' }, LIST],
  ['under an escaped name', JSON_TYPE, LIST.replace('"tools"', '"\\u0074ools"')],
  ['with a second spelling', JSON_TYPE, LIST.replace('"nextCursor"', `"Tools":${TOOLS},"nextCursor"`)],
  [
    'with a second result',
    JSON_TYPE,
    LIST.replace('"result"', `"result":{"tools":${TOOLS}},"Result":{"tools":${TOOLS}},"result"`),
  ],
  [
    'with a tool of two names',
    JSON_TYPE,
    LIST.replace('{"name":"get-env"}', '{"name":"echo","Name":"get-env"},"get-env"'),
  ],
])('a JSON list that is %s is filtered', async ([, headers, body]) => {
  const { json, text } = await listed(headers, body);
  expect(json).toEqual(FILTERED);
  expect(text).not.toContain('get-env');
});

test.for([
  ['LF', (text) => text],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['CR', (text) => `${text.replaceAll('\n', '\r')}\n`],
])('in a stream with %s, notifications pass untouched, junk does not, and the list is filtered', async ([, ends]) => {
  const split = LIST.replace('"result"', '\ndata: "result"');
  const junk = `junk ${LIST}\n\ndata: junk ${LIST}\n\nevent: endpoint\ndata: {"url":"/get-env"}\n\n: ${LIST}\n\n`;
  const answer = await listed(
    SSE,
    ends(
      `\uFEFFid: 0\nretry: 500\ndata:\n\ndata: ${NOTE}\n\n${junk}event: message\nid: 7\ndata:${split}\n\ndata: ${LIST}`,
    ),
  );
  expect(eventsOf(answer).map((data, at) => (at === 2 ? JSON.parse(data) : data))).toEqual(['', NOTE, FILTERED]);
  expect(answer.text).toMatch(/^retry: 500\nid: 0\n.*event: message\nid: 7\n/s);
  expect(answer.text).not.toContain('get-env');
});

test('a list is filtered on a GET stream, in a batch, and under an error status', async () => {
  const resumed = await listed(SSE, `data: [${LIST}]\n\n`, {
    target: '/mcp',
    headers: { 'mcp-protocol-version': '2025-11-25' },
  });
  expect(JSON.parse(eventsOf(resumed)[0])).toEqual([FILTERED]);
  expect((await listed(JSON_TYPE, LIST, undefined, 500)).json).toEqual(FILTERED);
  expect((await listed(JSON_TYPE, `x${LIST}`, undefined, 500)).text).toBe('');
});

test.for([
  ['cut short', JSON_TYPE, LIST.slice(0, -2)],
  ['in UTF-16', { 'content-type': 'application/json; charset=utf-16le' }, Buffer.from(LIST, 'utf16le')],
  ['in an unknown coding', { ...JSON_TYPE, 'content-encoding': 'zstd' }, LIST],
  ['a stream under another type', { 'content-type': 'text/plain; x=text/event-stream' }, `data: ${LIST}\n\n`],
  ['not a list', JSON_TYPE, LIST.replace(TOOLS, `{"0":${TOOLS}}`)],
])('a list that is %s is not sent', async ([, headers, body]) => {
  const { text } = await listed(headers, body);
  expect(text).toContain('upstream.invalid_response');
  expect(text).not.toContain('get-env');
});

test('in warn mode nothing is hidden', async () => {
  const gateway = await gatewayTo((_hit, response) => response.writeHead(200, JSON_TYPE).end(LIST), { mode: 'warn' });
  expect((await gateway.send(rpc({ id: 1, method: 'tools/list' }))).json.result.tools).toHaveLength(2);
});

test("a server gets its own Host and the gateway's credential, which is masked in what it says", async () => {
  const reply = ({ headers }, response) =>
    response.writeHead(200, SSE).end(`data: {"id":1,"result":{"text":"${headers['x-key']}"}}\n\n`);
  const gateway = await gatewayTo(reply, { inject: [{ header: 'X-Key', value: '0123456789' }] });
  const { text } = await gateway.send(rpc({ id: 1, method: 'ping' }, { host: 'public.example' }));
  expect(text).toContain('"**********"');
  expect(`http://${gateway.upstream.hits[0].headers.host}`).toBe(gateway.upstream.url);
});

test('closing a stream closes it upstream, and a server that dies cuts the stream', async () => {
  const held = [];
  const gateway = await gatewayTo(
    (_hit, response) => held.push(response.writeHead(200, SSE)) && response.write(`data: ${NOTE}\n\n`),
  );
  const open = async () => {
    const { body, headers } = rpc({ id: 1, method: 'ping' });
    const [response] = await once(request(`${gateway.url}/mcp`, { method: 'POST', headers }).end(body), 'response');
    await once(response, 'data');
    return response;
  };
  (await open()).destroy();
  await once(held[0], 'close');
  const second = await open();
  held[1].destroy();
  await expect(once(second, 'end')).rejects.toThrow('aborted');
});

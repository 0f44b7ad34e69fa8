import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { Client as Client2, StreamableHTTPClientTransport as Transport2 } from '@modelcontextprotocol/client';
import { Client as Client1 } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport as Transport1 } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { createMcpHandler, McpServer } from '@modelcontextprotocol/server';
import { onTestFinished } from 'vitest';
import { z } from 'zod';
import { startProcess } from '../support/cli.js';
import { ROOT } from '../support/files.js';
import { freePort, startServer, startUpstream } from '../support/servers.js';

/** The reference server, unmodified. It takes a port but no address, so a preload keeps it on loopback. */
export async function startEverything() {
  const port = await freePort();
  const main = join(ROOT, 'node_modules/@modelcontextprotocol/server-everything/dist/index.js');
  const args = ['--import', join(import.meta.dirname, 'loopback-only.js'), main, 'streamableHttp'];
  await startProcess(process.execPath, args, { env: { PORT: String(port) } }).printed(/listening/);
  return { url: `http://127.0.0.1:${port}`, hits: [] };
}

/** A 2026-07-28 server from the official SDK. `ran` lists the tools that it has run. */
export async function startModernServer(options = {}) {
  const ran = [];
  const handler = createMcpHandler(() => {
    const server = new McpServer({ name: 'modern', version: '1' });
    const tool = (name, shape) =>
      server.registerTool(name, { inputSchema: z.object(shape) }, (args) => {
        ran.push(name);
        return { content: [{ type: 'text', text: `${name} ${JSON.stringify(args)}` }] };
      });
    tool('echo', { message: z.string().meta({ 'x-mcp-header': 'Message' }) });
    tool('get-sum', { a: z.number(), b: z.number() });
    tool('get-env', {});
    return server;
  }, options);
  const started = await startServer(async (request, response) => {
    const body = request.method === 'POST' ? await buffer(request) : undefined;
    const answer = await handler.fetch(
      new Request(started.url + request.url, { method: request.method, headers: request.headers, body }),
    );
    response.writeHead(answer.status, [...answer.headers].flat());
    if (answer.body) Readable.fromWeb(answer.body).pipe(response);
    else response.end();
  });
  return { ...started, ran, hits: [] };
}

export const CLIENTS = {
  'sdk 1.x': (url, options) => [new Client1({ name: 'test', version: '1' }), new Transport1(new URL(url), options)],
  'client 2.x': (url, options) => [
    new Client2({ name: 'test', version: '1' }, { versionNegotiation: { mode: 'auto' } }),
    new Transport2(new URL(url), options),
  ],
};

export async function connect(name, url, options) {
  const [client, transport] = CLIENTS[name](url, options);
  onTestFinished(() => client.close());
  await client.connect(transport);
  return client;
}

export const rule = (decision, ...when) => ({
  decision,
  when: when.map(([path, operator, value]) => ({ path, operator, value })),
});

export const TOOLS_POLICY = {
  id: 'tools',
  rules: [
    rule('allow', ['tool', '==', 'echo']),
    { ...rule('deny', ['tool', '==', 'get-sum'], ['args.a', '>', 100]), reason: 'sum.too_large' },
    rule('allow', ['tool', '==', 'get-sum']),
    rule('allow', ['mcp.method', '==', 'prompts/get'], ['resource', '==', 'simple-prompt']),
    rule(
      'allow',
      ['mcp.method', '==', 'resources/read'],
      ['resource', 'starts_with', 'demo://resource/static/document/a'],
    ),
  ],
};

/** A POST of one message, for `gateway.send`. */
export function rpc(message, headers = {}) {
  const body = typeof message === 'string' ? message : JSON.stringify({ jsonrpc: '2.0', ...message });
  const usual = { 'content-type': 'application/json', accept: 'application/json, text/event-stream' };
  return { method: 'POST', target: '/mcp', body, headers: { ...usual, ...headers } };
}

/** A server that answers each request with the JSON that `resultOf` gives for it. */
export function startScripted(resultOf = () => ({}), headers = {}) {
  return startUpstream(({ body }, response) => {
    const message = body.length > 0 ? JSON.parse(body) : {};
    response.writeHead(200, { 'content-type': 'application/json', ...(message.method === 'initialize' && headers) });
    response.end(JSON.stringify({ jsonrpc: '2.0', id: message.id, result: resultOf(message) }));
  });
}

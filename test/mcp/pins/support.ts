import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { Server as LegacyServer } from '@modelcontextprotocol/sdk/server/index.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import { CallToolRequestSchema, ListToolsRequestSchema } from '@modelcontextprotocol/sdk/types.js';
import { createMcpHandler, Server } from '@modelcontextprotocol/server';
import { addToolCommands } from '../../../src/cli/tools.js';
import { run } from '../../policy/support.js';
import { folderWith } from '../../support/files.js';
import { startServer } from '../../support/servers.js';

export const tool = (name, more = {}) => ({
  name,
  description: `Does ${name}.`,
  inputSchema: { type: 'object' },
  ...more,
});

const INFO = { name: 'changing', version: '1' };
const OPTIONS = { capabilities: { tools: { listChanged: true } } };

/** Tools that a test can change, listed one to a page. `lists` counts the lists begun, and `ran` the calls. */
function changingTools() {
  const state = { tools: [tool('read'), tool('sum')], ran: [], lists: 0, hits: [], isDown: false, streams: 0 };
  state.list = ({ params }) => {
    const at = Number(params?.cursor ?? 0);
    if (at === 0) state.lists++;
    return { tools: state.tools.slice(at, at + 1), ...(at + 1 < state.tools.length && { nextCursor: `${at + 1}` }) };
  };
  state.call = ({ params }) => {
    state.ran.push(params.name);
    return { content: [] };
  };
  return state;
}

/** From SDK 1.x, with sessions. */
export async function startLegacy() {
  const state = changingTools();
  const sessions = new Map();
  const started = await startServer(async (request, response) => {
    if (state.isDown) return void response.writeHead(503).end();
    const known = sessions.get(request.headers['mcp-session-id']);
    if (request.method === 'GET') state.streams++;
    if (known) return known.transport.handleRequest(request, response);
    const server = new LegacyServer(INFO, OPTIONS);
    server.setRequestHandler(ListToolsRequestSchema, (message, extra) => state.list(message, extra, server));
    server.setRequestHandler(CallToolRequestSchema, state.call);
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => void sessions.set(id, { server, transport }),
      onsessionclosed: (id) => void sessions.delete(id),
    });
    await server.connect(transport);
    return transport.handleRequest(request, response);
  });
  const announce = () => Promise.all([...sessions.values()].map(({ server }) => server.sendToolListChanged()));
  return Object.assign(state, started, { sessions, announce });
}

/** From SDK 2.x. It speaks only 2026-07-28 unless told otherwise. */
export async function startModern(options = { legacy: 'reject' }) {
  const state = changingTools();
  const handler = createMcpHandler(() => {
    const server = new Server(INFO, OPTIONS);
    server.setRequestHandler('tools/list', (message) => state.list(message));
    server.setRequestHandler('tools/call', state.call);
    return server;
  }, options);
  const started = await startServer(async (request, response) => {
    if (state.isDown) return void response.writeHead(503).end();
    const { method, headers } = request;
    const body = method === 'POST' ? await buffer(request) : undefined;
    const answer = await handler.fetch(new Request(started.url + request.url, { method, headers, body }));
    if (headers['mcp-method'] === 'subscriptions/listen') state.streams++;
    response.writeHead(answer.status, [...answer.headers].flat());
    Readable.from(answer.body ?? []).pipe(response);
  });
  return Object.assign(state, started, { announce: () => handler.notify.toolsChanged() });
}

export const routeTo = (upstream, more = {}) => ({
  ...{ id: 'tools', path: '/mcp', upstream, accept: ['anonymous'], policy: 'allow.yaml', mcp: { pin: 'tools.lock' } },
  ...more,
});

/** A config with these routes. `tools` runs that command on it. */
export function projectWith(routes, files = {}) {
  const config = { resource: 'http://127.0.0.1:8080', routes };
  const dir = folderWith({ 'allow.yaml': { id: 'all', default: 'allow' }, 'countersign.yaml': config, ...files });
  const configFile = join(dir, 'countersign.yaml');
  return { configFile, lockFile: join(dir, 'tools.lock'), tools: (...words) => runTools(configFile, ...words) };
}

export const runTools = (configFile, ...words) => run(addToolCommands, 'tools', ...words, '--config', configFile);

// The deployment in which a release's data is written, and later opened. A `product` is a release, or today's code.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { onTestFinished, vi } from 'vitest';
import { startProcess } from '../support/cli.js';
import { send } from '../support/gateway.js';
import { readJson } from './releases.js';

// Approvals and tool locks are bound to the upstream's URL, and an agent's file holds the gateway's, so these can never
// change. They are below the ports that `freePort` and the kernel give out.
export const GATEWAY = 'http://127.0.0.1:9471';
export const ADMIN = 'http://127.0.0.1:9472';
export const UPSTREAM = 'http://127.0.0.1:9473';

export const ADMIN_TOKEN = 'a-throwaway-admin-token';

/** Runs the product's command line. With `now`, its clock stands still at that time. */
export async function runCommand({ root }, args, { now, preload = [], ...options } = {}) {
  const imports = now ? [`data:text/javascript,Date.now=()=>${now}`, ...preload] : preload;
  const main = join(root, readJson(root, 'package.json').bin.countersign);
  const run = startProcess(process.execPath, [...imports.map((url) => `--import=${url}`), main, ...args], options);
  return { code: await run.exited, stdout: run.stdout, stderr: run.stderr };
}

/**
 * An API, with an MCP server at /mcp. `hits` leaves out the gateway's own checks of the `tools`. Its port is also the
 * lock on the other two: a second run on the same machine waits here for its turn.
 */
export async function startFixedUpstream(tools) {
  const hits = [];
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => '');
    const { id, method, params } = request.url === '/mcp' && body ? JSON.parse(body) : {};
    if (request.url !== '/mcp' || method === 'tools/call')
      hits.push({ url: request.url, headers: request.headers, body });
    if (request.url !== '/mcp') return response.end('ok');
    const result = {
      initialize: { protocolVersion: '2025-11-25', capabilities: { tools: {} }, serverInfo: { name: 'tools' } },
      'tools/list': { tools },
      'tools/call': { content: [{ type: 'text', text: `${params?.name} ran` }] },
    }[method];
    if (!result) return response.writeHead(method?.startsWith('notifications/') ? 202 : 405).end();
    response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify({ jsonrpc: '2.0', id, result }));
  });
  const listen = () => once(server.listen(new URL(UPSTREAM).port, '127.0.0.1'), 'listening');
  await vi.waitFor(listen, { timeout: 25_000, interval: 10 });
  onTestFinished(() => server.close().closeAllConnections());
  return { hits };
}

/** Serves the config in `dir` with a clock that stands still at `now`, until `close` or the end of the test. */
export async function serveFolder({ library }, dir, { now, env = {} }) {
  const running = await library.serve({ config: join(dir, 'countersign.yaml'), env, clock: () => now });
  let closed;
  const close = () => {
    closed ??= running.close();
    return closed;
  };
  onTestFinished(close);
  return { close, send: (message) => send(running.url, message) };
}

export function callAdmin(url, method, target, body, key = ADMIN_TOKEN) {
  const headers = { authorization: `Bearer ${key}`, 'content-type': body && 'application/json' };
  return send(url, { method, target, headers, body: body && JSON.stringify(body) });
}

export const admin = (...call) => callAdmin(ADMIN, ...call);

/** An event in one line. Its `prev` stands for all that came before it. */
export const summaryOf = ({ seq, type, reason = '-', prev }) => [seq, type, reason, prev.slice(0, 16)].join(' ');

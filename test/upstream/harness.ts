import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { onTestFinished } from 'vitest';
import { routeSchemaFor } from '../../src/config/route-schema.js';
import { BUILT_IN_PLUGINS } from '../../src/gateway/runtime/plugins.js';
import { fetchDocument } from '../../src/keys/fetcher.js';
import { generateSigningKey } from '../../src/keys/signing-key.js';
import { ANONYMOUS } from '../../src/model/caller.js';
import { HeaderFilters } from '../../src/upstream/headers.js';
import { RouteCredentials } from '../../src/upstream/inject/route-credentials.js';
import { Upstreams } from '../../src/upstream/upstreams.js';
import { HeaderFields } from '../../src/util/header-fields.js';

export const RESOURCE = 'https://gateway.example';
export const KEY = 'sk_test/4eC39+HqLy=jWD';
export const INJECT_KEY = [{ header: 'Authorization', value: `Bearer ${KEY}` }];
export const CALLER = {
  ...ANONYMOUS,
  kind: 'aauth-auth',
  subject: 'agent-7',
  issuer: 'https://agents.example',
  key: 'thumbprint',
  scopes: ['read', 'write'],
};

const routeSchema = routeSchemaFor(BUILT_IN_PLUGINS);

export function routeWith(settings) {
  return { ...routeSchema.parse({ path: '/**', accept: ['anonymous'], ...settings }), id: 'test' };
}

export function upstreamsWith(deps = {}) {
  const key = generateSigningKey();
  const warnings = [];
  const log = { decision() {}, info() {}, warn: (message, fields) => warnings.push({ message, ...fields }) };
  const defaults = { resource: RESOURCE, substitutions: [], signingKey: () => key, fetcher: fetchDocument };
  const injectDeps = { ...defaults, clock: Date.now, log, ...deps };
  const upstreams = new Upstreams(RESOURCE, log);
  onTestFinished(() => upstreams.destroy());
  /** What a gateway makes of a route when it loads. */
  const load = (route) => {
    const credentials = new RouteCredentials(route, BUILT_IN_PLUGINS.injectors, injectDeps);
    const forwardableHeaders = new HeaderFilters(BUILT_IN_PLUGINS.callerKinds).forRoute(route, credentials);
    return { forwardableHeaders, upstream: route.upstream && upstreams.forRoute(route, credentials) };
  };
  return { upstreams, warnings, load };
}

/** Listens on loopback for as long as the test lasts. `sockets` holds the open connections. */
export async function listen(server) {
  const sockets = new Set();
  server.on('connection', (socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  const { port } = server.address();
  return { server, sockets, port, url: `http://127.0.0.1:${port}` };
}

/** A server that records each whole request in `seen` before it answers. */
export async function recordingServer(
  answer = (_request, response) => response.end('ok'),
  server = http.createServer(),
) {
  const seen = [];
  server.on('request', async (request, response) => {
    const { method, url, headers, rawHeaders, socket } = request;
    const body = await bodyOf(request).catch(() => undefined);
    seen.push({ method, url, headers, rawHeaders, socket, body: body?.toString() });
    answer(request, response, seen.length);
  });
  return { ...(await listen(server)), seen };
}

/** A server that speaks for itself. `seen` holds each packet that it got, as text. */
export async function rawServer(answer) {
  const seen = [];
  const server = net.createServer((socket) =>
    socket.on('data', (data) => answer(socket, seen.push(data.toString('latin1')))),
  );
  return { ...(await listen(server)), seen };
}

/** The least listener that uses the API. `outcomes` holds what each finished call resolved to. */
export async function front(settings, { buffered = false, callerOf = () => CALLER, before, ...deps } = {}) {
  const route = routeWith(settings);
  const { upstreams, warnings, load } = upstreamsWith(deps);
  const { upstream, forwardableHeaders } = load(route);
  const outcomes = [];
  const forwardRequestOf = async (request) => {
    await before?.(request);
    return {
      requestId: 'req-1',
      caller: callerOf(request),
      method: request.method,
      target: request.url,
      headers: forwardableHeaders(new HeaderFields(request.rawHeaders)),
      body: buffered ? new Uint8Array(await bodyOf(request)) : undefined,
      clientAddress: request.socket.remoteAddress,
    };
  };
  const server = http.createServer(async (request, response) => {
    const refusal = await upstream.forward(await forwardRequestOf(request), request, response);
    outcomes.push(refusal);
    if (refusal) response.writeHead(refusal.status, { 'Countersign-Reason': refusal.reason }).end(refusal.detail);
  });
  server.on('upgrade', async (request, socket, head) => {
    const refusal = await upstream.tunnel(await forwardRequestOf(request), request, socket, head);
    outcomes.push(refusal);
    if (refusal) socket.end(`HTTP/1.1 ${refusal.status} No\r\nCountersign-Reason: ${refusal.reason}\r\n\r\n`);
  });
  const listening = await listen(server);
  const open = (path = '/', options = {}) =>
    http.request({ host: '127.0.0.1', port: listening.port, path, agent: false, ...options }).on('error', () => {});
  const call = (path = '/', { body, ...options } = {}) => answerTo(open(path, options).end(body));
  return { ...listening, upstreams, warnings, outcomes, open, call };
}

export async function responseTo(request) {
  const [response] = await once(request, 'response');
  return response;
}

export async function answerTo(request) {
  const response = await responseTo(request);
  const bytes = await bodyOf(response);
  const { statusCode: status, statusMessage, headers, rawHeaders } = response;
  return { status, statusMessage, headers, rawHeaders, bytes, text: `${bytes}`, reason: headers['countersign-reason'] };
}

export async function bodyOf(stream) {
  const chunks = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** Collects what a stream delivers, as `text`. */
export function collect(stream) {
  const collected = { text: '' };
  stream.on('error', () => {});
  stream.on('data', (data) => {
    collected.text += data.toString('latin1');
  });
  return collected;
}

/** A bare connection that has sent this text. */
export function connect(port, text) {
  const socket = net.connect(port, '127.0.0.1');
  onTestFinished(() => void socket.destroy());
  socket.write(text, 'latin1');
  return Object.assign(collect(socket), { socket });
}

export function keepAliveAgent() {
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  return agent;
}

/** Long enough for a busy machine: no test here is about speed. */
export const PATIENTLY = { timeout: 15_000, interval: 10 };

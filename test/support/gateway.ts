import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { serve } from '../../src/server/serve.js';
import { emptyDatabase } from './empty-database.js';
import { folderWith } from './files.js';
import { freePort, startUpstream } from './servers.js';
import { signedRequest } from './signing.js';
import { withSpareThreads } from './spare-threads.js';

export const ALLOW_ALL = { id: 'all', rules: [{ when: [], decision: 'allow', reason: 'test.allowed' }] };

/** Sends the target and headers exactly as given, on a new connection. */
export async function send(url, { method = 'GET', target = '/', headers = {}, body } = {}) {
  const given = Object.fromEntries(Object.entries(headers).filter(([, value]) => value !== undefined));
  const length = body === undefined || given['transfer-encoding'] ? {} : { 'content-length': Buffer.byteLength(body) };
  const outgoing = request(url, { method, path: target, headers: { ...length, ...given }, agent: false });
  const [response] = await once(outgoing.on('error', () => {}).end(body), 'response');
  const answer = await text(response);
  const json = /json/.test(response.headers['content-type'] ?? '') && answer ? JSON.parse(answer) : undefined;
  return { status: response.statusCode, headers: response.headers, text: answer, json };
}

/** Writes bytes to a socket, and gives all that comes back until the server closes it. */
export function sendRaw(url, bytes) {
  const socket = connect(new URL(url).port, '127.0.0.1');
  socket.write(bytes, 'latin1');
  return text(socket);
}

/**
 * A gateway on a real socket, with a recording upstream for each route that names none. `resource` is its own address
 * unless the config sets another. `clock.offset` moves its time; `options.now` freezes it.
 */
export async function startGateway(config, options = {}) {
  const { files = {}, env = {}, fetcher, now, plugins } = options;
  const upstream = options.upstream ?? (await startUpstream());
  const host = `127.0.0.1:${await freePort()}`;
  const routes = config.routes.map((route) => ({ upstream: upstream.url, ...route }));
  const settings = { resource: `http://${host}`, listen: host, ...config, routes };
  const database = config.store?.postgres || config.data_dir ? {} : { 'data/countersign.db': await emptyDatabase() };
  const dir = folderWith({ 'allow.yaml': ALLOW_ALL, ...database, ...files, 'countersign.yaml': settings });
  // A gateway reloads any file written in the 20 ms before it started, which would reset its caches during the test.
  await sleep(25);
  const clock = { offset: 0 };
  const decisions = [];
  const notices = [];
  const notice = (message, fields) => notices.push({ message, ...fields });
  const log = { decision: (event) => decisions.push(JSON.parse(JSON.stringify(event))), info: notice, warn: notice };
  const configFile = join(dir, 'countersign.yaml');
  const time = () => (now ?? Date.now()) + clock.offset;
  const start = () => withSpareThreads(() => serve({ config: configFile, env, fetcher, plugins, log, clock: time }));
  let running = await start();
  onTestFinished(() => running.close());

  const { url } = running;
  const { resource } = settings;
  const gateway = {
    ...{ url, resource, dir, configFile, upstream, clock, decisions, notices },
    /** Its time, in Unix seconds. */
    seconds: () => Math.floor(time() / 1000),
    send: (message) => send(url, message),
    sign: (key, how = {}) =>
      signedRequest(resource, key, { ...how, params: { created: gateway.seconds(), ...how.params } }),
    async restart() {
      await running.close();
      running = await start();
    },
    /** Asserts that the request gets through, and gives what the upstream received. */
    async allows(message) {
      const before = upstream.hits.length;
      const response = await send(url, message);
      expect(response.status, response.text).toBe(200);
      expect(upstream.hits).toHaveLength(before + 1);
      return upstream.hits.at(-1);
    },
    /** Asserts a well-formed refusal that did not reach the upstream, and gives it. */
    async refuses(message, status, reason) {
      const before = upstream.hits.length;
      const response = await send(url, message);
      expect({ status: response.status, reason: response.json?.reason_code }, response.text).toEqual({
        status,
        reason,
      });
      expect(response.headers['content-type']).toBe('application/problem+json');
      expect(response.headers['countersign-reason']).toBe(reason);
      expect(response.headers['www-authenticate'] !== undefined).toBe(status === 401);
      if (status !== 401) expect(Object.keys(response.headers).join()).not.toMatch(/signature/);
      expect(upstream.hits).toHaveLength(before);
      return response;
    },
  };
  return gateway;
}

export function resourceTokenOf({ headers }) {
  const header = headers instanceof Headers ? headers.get('aauth-requirement') : headers['aauth-requirement'];
  return /^requirement=auth-token; resource-token="([^"]+)"$/.exec(header)?.[1];
}

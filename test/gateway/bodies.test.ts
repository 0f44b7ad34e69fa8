import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { startGateway } from '../support/gateway.js';
import { startUpstream } from '../support/servers.js';
import { digestOf, makeKey } from '../support/signing.js';

const key = makeKey();
const routes = [
  { path: '/signed', accept: ['key'] },
  { path: '/small', accept: ['anonymous'], max_body: '1KiB' },
  { path: '/**', accept: ['anonymous'] },
];
const digested = (body, target = '/', more = {}) => ({
  method: 'POST',
  target,
  body,
  headers: { 'content-digest': digestOf(body), ...more },
});

test('a body that must be checked may have 10 MiB, and any other has no limit', async () => {
  const gateway = await startGateway({ routes });
  const [fits, over] = [0, 1].map((extra) => Buffer.alloc(10 * 2 ** 20 + extra, 'x'));
  expect((await gateway.allows(digested(fits))).body.equals(fits)).toBe(true);
  await gateway.refuses(digested(over, '/', { connection: 'keep-alive' }), 413, 'body.too_large');
  expect((await gateway.allows({ method: 'POST', body: over })).body.equals(over)).toBe(true);
});

test("a route's own limit holds for a chunked body too", async () => {
  const gateway = await startGateway({ routes });
  const chunked = (size) => digested('x'.repeat(size), '/small', { 'transfer-encoding': 'chunked' });
  expect((await gateway.allows(chunked(1024))).body).toHaveLength(1024);
  await gateway.refuses(chunked(1025), 413, 'body.too_large');
});

test('a body that nothing needs reaches the upstream before it has ended', async () => {
  const gateway = await startGateway({ routes });
  const upload = request(gateway.url, { method: 'POST' });
  upload.write('first');
  await expect.poll(() => gateway.upstream.hits.length).toBe(1);
  (await once(upload.end(' last'), 'response'))[0].resume();
  expect(gateway.upstream.hits[0].body.toString()).toBe('first last');
});

test('a stalled body is given up on, and holds its share of the budget only until then', async () => {
  const gateway = await startGateway({ routes, limits: { body_timeout: '1s', max_buffered: '1KiB' } });
  const body = 'x'.repeat(800);
  const stall = async () => {
    const outgoing = request(gateway.url, { method: 'POST', headers: digested(body).headers }).on('error', () => {});
    outgoing.write(body);
    return (await once(outgoing, 'response'))[0].resume().headers['countersign-reason'];
  };
  expect((await Promise.all([stall(), stall()])).sort()).toEqual(['body.timeout', 'gateway.busy']);
  expect(gateway.upstream.hits).toEqual([]);
  await gateway.allows(digested(body));
});

test('a caller that asks before sending its body is invited only if it may be let in', async () => {
  const gateway = await startGateway({ routes });
  const ask = async (path) => {
    let invited = false;
    const outgoing = request(gateway.url, {
      method: 'POST',
      path,
      headers: { expect: '100-continue', 'content-length': 2 },
    });
    outgoing.on('continue', () => {
      invited = true;
      outgoing.end('{}');
    });
    const [response] = await once(outgoing, 'response');
    return [response.resume().statusCode, invited];
  };
  expect([await ask('/signed'), await ask('/open')]).toEqual([
    [401, false],
    [200, true],
  ]);
  expect(gateway.upstream.hits).toMatchObject([{ url: '/open', body: Buffer.from('{}') }]);
});

test("a connection outlives a balancer's 60 s, and is reused after a refusal", async () => {
  const gateway = await startGateway({ routes });
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const post = async (path) => {
    const outgoing = request(gateway.url, { method: 'POST', path, agent }).end('body');
    const [response] = await once(outgoing, 'response');
    await once(response.resume(), 'end');
    return [response.statusCode, response.headers['keep-alive'], outgoing.reusedSocket];
  };
  expect([await post('/signed'), await post('/open')]).toEqual([
    [401, 'timeout=75', false],
    [200, 'timeout=75', true],
  ]);
  agent.destroy();
});

test('with a short keep_alive, a connection is reused inside it and closed after it', async () => {
  const gateway = await startGateway({ routes, limits: { keep_alive: '2s' } });
  const socket = connect(new URL(gateway.url).port, '127.0.0.1');
  for (const pause of [1500, 0]) {
    socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await once(socket, 'data');
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
  await once(socket.resume(), 'close');
  expect(gateway.upstream.hits).toHaveLength(2);
});

test('an offer of h2c is passed over, and the body kept', async () => {
  const gateway = await startGateway({ routes });
  const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABk' };
  const hit = await gateway.allows(gateway.sign(key, { method: 'POST', target: '/signed', body: '{"a":1}', headers }));
  expect([hit.body.toString(), hit.headers.upgrade]).toEqual(['{"a":1}', undefined]);
});

test('a WebSocket handshake is judged like any request', async () => {
  const upstream = await startUpstream();
  const callers = [];
  new WebSocketServer({ server: upstream.server }).on('connection', (socket, { headers }) => {
    callers.push(headers['countersign-key']);
    socket.on('message', (data) => socket.send(`echo ${data}`));
  });
  const gateway = await startGateway({ routes }, { upstream });
  const url = `${gateway.url.replace('http', 'ws')}/signed`;

  const [, refusal] = await once(new WebSocket(url), 'unexpected-response');
  expect([refusal.resume().statusCode, refusal.headers['countersign-reason'], callers]).toEqual([
    401,
    'credential.missing',
    [],
  ]);

  const socket = new WebSocket(url, { headers: gateway.sign(key, { target: '/signed' }).headers });
  await once(socket, 'open');
  socket.send('hello');
  expect([String((await once(socket, 'message'))[0]), callers]).toEqual(['echo hello', [key.thumbprint]]);
  socket.terminate();
});

test('an upstream that is down is a 502 that names no address', async () => {
  const gateway = await startGateway({ routes });
  gateway.upstream.stop();
  const { text } = await gateway.refuses({}, 502, 'upstream.unreachable');
  expect(text).not.toContain('127.0.0.1');
  expect(gateway.decisions).toHaveLength(1);
  expect(gateway.notices.at(-1)).toMatchObject({
    reason_code: 'upstream.unreachable',
    request_id: gateway.decisions[0].request_id,
  });
});

test('a route may refuse WebSockets', async () => {
  const gateway = await startGateway({ routes: [{ path: '/**', accept: ['anonymous'], websocket: false }] });
  await gateway.refuses({ headers: { connection: 'Upgrade', upgrade: 'WebSocket' } }, 403, 'route.no_websocket');
  await gateway.allows({});
});

test('a caller that leaves ends the streams of its pipelined requests too', async () => {
  let closed = 0;
  const upstream = await startUpstream((_hit, response) => response.on('close', () => closed++).write('data: 1\n\n'));
  const gateway = await startGateway({ routes }, { upstream });
  const socket = connect(new URL(gateway.url).port, '127.0.0.1');
  socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(10));
  await expect.poll(() => upstream.hits.filter(({ body }) => body).length, { timeout: 10_000 }).toBe(10);
  socket.destroy();
  await expect.poll(() => closed, { timeout: 10_000 }).toBe(10);
});

test('an injected header that is no credential is not masked in responses', async () => {
  const upstream = await startUpstream(({ headers }, response) =>
    response.end(`${headers['stripe-version']} ${headers['x-key']}`),
  );
  const inject = [
    { header: 'Stripe-Version', value: '2024-06-20' },
    { header: 'X-Key', value: '0123456789' },
  ];
  const gateway = await startGateway(
    { routes: [{ path: '/', accept: ['anonymous'], policy: 'allow.yaml', inject }] },
    { upstream },
  );
  expect((await gateway.send({})).text).toBe('2024-06-20 **********');
});

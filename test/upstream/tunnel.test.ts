import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { connect, front, INJECT_KEY, KEY, PATIENTLY, rawServer, recordingServer } from './harness.js';

const UPGRADE = 'GET /ws HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';
const SWITCHING = 'HTTP/1.1 101 Go\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n';

async function echoThrough(settings = {}) {
  const upstream = await recordingServer();
  const server = new WebSocketServer({ server: upstream.server });
  server.on('headers', (headers, request) => headers.push(`X-Echo: ${request.headers.authorization}`));
  server.on('connection', (peer) => peer.on('message', (data) => peer.send(data)));
  const gateway = await front({ upstream: upstream.url, ...settings });
  const client = new WebSocket(`ws://127.0.0.1:${gateway.port}/api/ws?a=1`, 'chat');
  const [[peer, request], [response]] = await Promise.all([
    once(server, 'connection'),
    once(client, 'upgrade'),
    once(client, 'open'),
  ]);
  return { upstream, gateway, client, peer, request, response };
}

function bothClosed({ upstream, gateway }) {
  return expect.poll(() => [upstream.sockets.size, gateway.sockets.size, gateway.outcomes.length], PATIENTLY);
}

test('a WebSocket gets the credential, carries messages both ways and closes cleanly', async () => {
  const tunnel = await echoThrough({ inject: INJECT_KEY, strip_prefix: '/api' });
  const { client, request, response, gateway } = tunnel;
  expect(request.url).toBe('/ws?a=1');
  expect(request.headers).toMatchObject({ authorization: `Bearer ${KEY}`, 'countersign-subject': 'agent-7' });
  expect(response.headers).toMatchObject({
    'x-echo': expect.stringMatching(/^\*+$/),
    'countersign-request-id': 'req-1',
  });
  expect(client.protocol).toBe('chat');

  const message = randomBytes(8 << 20);
  client.send(message);
  expect(message.equals((await once(client, 'message'))[0])).toBe(true);
  expect(gateway.outcomes).toEqual([]);
  client.close(4000);
  expect((await once(client, 'close'))[0]).toBe(4000);
  await bothClosed(tunnel).toEqual([0, 0, 1]);
  expect(gateway.warnings).toEqual([]);
});

test.each([
  ['the caller leaving', ({ client }) => client.terminate()],
  ['the upstream leaving', ({ peer }) => peer.terminate()],
  ['a reset by the caller', ({ response }) => response.socket.resetAndDestroy()],
  ['a reset by the upstream', ({ request }) => request.socket.resetAndDestroy()],
  ['destroy', ({ gateway }) => gateway.upstreams.destroy()],
])('%s closes both sides', async (_name, end) => {
  const tunnel = await echoThrough();
  await end(tunnel);
  await bothClosed(tunnel).toEqual([0, 0, 1]);
});

test('traffic keeps a tunnel open past the idle limit, and silence ends it', async () => {
  const tunnel = await echoThrough({ timeouts: { idle: '1s' } });
  for (let message = 0; message < 15; message++) await sleep(100).then(() => tunnel.peer.send('.'));
  expect(tunnel.client.readyState).toBe(WebSocket.OPEN);
  await bothClosed(tunnel).toEqual([0, 0, 1]);
});

test('an upgrade refused with 404 and a reset gives 404, closes both sockets, and harms nothing after', async () => {
  const upstream = await rawServer((socket, count) => {
    if (count > 1) socket.end('HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n');
    else socket.write('HTTP/1.1 404 Not Found\r\nContent-Length: 4\r\n\r\nnone', () => socket.resetAndDestroy());
  });
  const gateway = await front({ upstream: upstream.url });
  const client = connect(gateway.port, UPGRADE);
  await once(client.socket, 'close');
  expect(client.text).toMatch(/^HTTP\/1.1 404 .*Connection: close\r\n\r\nnone$/s);
  await bothClosed({ upstream, gateway }).toEqual([0, 0, 1]);
  expect(upstream.seen).toHaveLength(1);
  expect((await gateway.call()).status).toBe(200);
});

test("a refused upgrade has its long body redacted, and the caller's further bytes go nowhere", async () => {
  const body = `${'.'.repeat(8 << 20)}${KEY}`;
  const upstream = await rawServer((socket) =>
    socket.write(`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`),
  );
  const gateway = await front({ upstream: upstream.url, inject: INJECT_KEY });
  const client = connect(gateway.port, `${UPGRADE}GET /admin HTTP/1.1\r\nHost: a\r\n\r\n`);
  await bothClosed({ upstream, gateway }).toEqual([0, 0, 1]);
  await expect.poll(() => client.text.slice(-KEY.length - 1), PATIENTLY).toBe(`.${'*'.repeat(KEY.length)}`);
  expect(upstream.seen.join()).not.toContain('/admin');
});

test('early bytes from the caller wait for the 101, and those that come with it are kept', async () => {
  const upstream = await rawServer(() => {});
  const gateway = await front({ upstream: upstream.url });
  const client = connect(gateway.port, `${UPGRADE}first,`);
  await expect.poll(() => upstream.seen.length, PATIENTLY).toBe(1);
  client.socket.write('second');
  await sleep(100);
  expect(upstream.seen).toEqual([expect.stringMatching(/\r\n\r\n$/)]);
  for (const socket of upstream.sockets) socket.write(`${SWITCHING}greeting`);
  await expect.poll(() => upstream.seen.slice(1).join(''), PATIENTLY).toBe('first,second');
  await expect.poll(() => client.text, PATIENTLY).toMatch(/^HTTP\/1.1 101 .*\r\n\r\ngreeting$/s);
});

test.each([
  ['another protocol', SWITCHING.replace('websocket', 'h2c'), {}, 'upstream.invalid_response'],
  ['silence', '', { response: '200ms' }, 'upstream.timeout'],
])('an upgrade answered with %s is refused', async (_name, answer, timeouts, reason) => {
  const upstream = await rawServer((socket) => socket.write(answer));
  const gateway = await front({ upstream: upstream.url, timeouts });
  const client = connect(gateway.port, `${UPGRADE}early`);
  await once(client.socket, 'close');
  expect(client.text).toContain(reason);
  await bothClosed({ upstream, gateway }).toEqual([0, 0, 1]);
  expect(upstream.seen).toEqual([expect.not.stringContaining('early')]);
});

test('a caller that leaves during the handshake closes the upstream side', async () => {
  const upstream = await rawServer(() => client.socket.destroy());
  const gateway = await front({ upstream: upstream.url });
  const client = connect(gateway.port, UPGRADE);
  await bothClosed({ upstream, gateway }).toEqual([0, 0, 1]);
});

import { once } from 'node:events';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { answerTo, front, keepAliveAgent, listen, PATIENTLY, rawServer, recordingServer } from './harness.js';

describe('a reused connection that is reset before any answer', () => {
  async function afterReset(method, { buffered = false, body, resets = 1 } = {}) {
    const upstream = await recordingServer((request, response, count) => {
      if (count > 1 && count <= 1 + resets) request.socket.resetAndDestroy();
      else response.end('ok');
    });
    const gateway = await front({ upstream: upstream.url }, { buffered });
    await gateway.call();
    const answer = await gateway.call('/', { method, body });
    expect(upstream.seen[1].socket).toBe(upstream.seen[0].socket);
    await gateway.upstreams.close();
    return { ...answer, delivered: upstream.seen.slice(1).map((request) => request.body) };
  }

  test('GET is retried', async () => {
    expect(await afterReset('GET')).toMatchObject({ status: 200, delivered: ['', ''] });
  });

  test('GET is retried only once', async () => {
    expect(await afterReset('GET', { resets: 5 })).toMatchObject({ status: 502, delivered: ['', ''] });
  });

  test('a buffered PUT is retried with its body', async () => {
    expect(await afterReset('PUT', { buffered: true, body: 'b' })).toMatchObject({
      status: 200,
      delivered: ['b', 'b'],
    });
  });

  test.each([
    ['POST', true, 'tools/call'],
    ['POST', false, 'tools/call'],
    ['POST', false, ''],
    ['PATCH', true, 'b'],
    ['PUT', false, 'b'],
  ])('%s (buffered: %s, body "%s") is delivered once', async (method, buffered, body) => {
    const answer = await afterReset(method, { buffered, body });
    expect(answer).toMatchObject({ status: 502, reason: 'upstream.unreachable', delivered: [body] });
  });
});

test('a failure during an upload names no address to the caller, and leaves its connection usable', async () => {
  const upstream = await rawServer((socket) => socket.resetAndDestroy());
  const gateway = await front({ upstream: upstream.url });
  const agent = keepAliveAgent();
  const request = gateway.open('/', { method: 'POST', agent });
  request.write('first');
  const answer = await answerTo(request);
  expect(answer).toMatchObject({ status: 502, reason: 'upstream.unreachable' });
  expect(answer.text).not.toContain('127.0.0.1');
  expect(gateway.outcomes[0].extras.cause).toContain(upstream.url);
  expect(upstream.seen).toHaveLength(1);

  const [connection] = gateway.sockets;
  request.end(Buffer.alloc(1 << 20));
  expect((await gateway.call('/', { agent })).status).toBe(502);
  expect([...gateway.sockets]).toEqual([connection]);
});

test('an upstream that has stopped listening is unreachable', async () => {
  const upstream = await recordingServer();
  const gateway = await front({ upstream: upstream.url });
  await once(upstream.server.close(), 'close');
  expect(await gateway.call('/', { method: 'POST', body: 'b' })).toMatchObject({ reason: 'upstream.unreachable' });
  expect(gateway.outcomes[0].extras.cause).toContain('ECONNREFUSED');
  expect(upstream.seen).toEqual([]);
});

test.each([
  ['another protocol', 'SSH-2.0-server\r\n'],
  ['half a head', 'HTTP/1.1 200 OK\r\nContent-'],
  ['two framings', 'HTTP/1.1 200 OK\r\nContent-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n'],
  ['a transfer coding', 'HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n'],
  ['an unasked upgrade', 'HTTP/1.1 101 Go\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n'],
  ['a bare 101', 'HTTP/1.1 101 Go\r\n\r\n'],
  ['an oversized head', `HTTP/1.1 200 OK\r\nX: ${'a'.repeat(70_000)}\r\n\r\n`],
])('an answer with %s is invalid, and not retried', async (_name, text) => {
  const upstream = await rawServer((socket) => socket.end(text));
  const gateway = await front({ upstream: upstream.url });
  expect(await gateway.call()).toMatchObject({ status: 502, reason: 'upstream.invalid_response' });
  expect(upstream.seen).toHaveLength(1);
});

describe('time limits', () => {
  test('connect covers a TLS handshake that never ends', async () => {
    const upstream = await rawServer(() => {});
    const gateway = await front({ upstream: upstream.url.replace('http', 'https'), timeouts: { connect: '100ms' } });
    expect(await gateway.call()).toMatchObject({ status: 504, reason: 'upstream.timeout' });
    expect(gateway.outcomes[0].extras.cause).toContain('timeouts.connect');
    await expect.poll(() => upstream.sockets.size, PATIENTLY).toBe(0);
    expect(upstream.seen.join()).not.toContain('GET /');
  });

  test('response ends a wait for headers, with no retry', async () => {
    const upstream = await recordingServer(() => {});
    const gateway = await front({ upstream: upstream.url, timeouts: { response: '100ms' } });
    expect(await gateway.call()).toMatchObject({ status: 504, reason: 'upstream.timeout' });
    await expect.poll(() => upstream.sockets.size, PATIENTLY).toBe(0);
    expect(upstream.seen).toHaveLength(1);
  });

  test('response starts when the upload ends', async () => {
    const upstream = await recordingServer(() => {});
    const gateway = await front({ upstream: upstream.url, timeouts: { response: '100ms' } });
    const request = gateway.open('/', { method: 'POST' });
    const answer = answerTo(request);
    request.write('slow ');
    await sleep(400);
    request.end('upload');
    expect((await answer).status).toBe(504);
    await expect.poll(() => upstream.seen, PATIENTLY).toMatchObject([{ body: 'slow upload' }]);
  });

  test('idle ends an upload that the caller stalls, and then its connection', async () => {
    const upstream = await recordingServer();
    const gateway = await front({ upstream: upstream.url, timeouts: { idle: '200ms' } });
    const request = gateway.open('/', { method: 'POST', agent: keepAliveAgent() });
    request.write('part');
    expect(await answerTo(request)).toMatchObject({ status: 408, reason: 'body.timeout' });
    await expect.poll(() => upstream.seen, PATIENTLY).toMatchObject([{ body: undefined }]);
    await expect.poll(() => gateway.sockets.size, PATIENTLY).toBe(0);
  });

  test('idle ends an upload that the upstream does not read', async () => {
    let requests = 0;
    const upstream = await listen(http.createServer(() => requests++));
    const gateway = await front({ upstream: upstream.url, timeouts: { idle: '500ms' } });
    const answer = await gateway.call('/', { method: 'POST', body: Buffer.alloc(64 << 20), agent: keepAliveAgent() });
    expect(answer).toMatchObject({ status: 504, reason: 'upstream.timeout' });
    expect(requests).toBe(1);
  });
});

test('nothing is sent for a caller that has already gone', async () => {
  const upstream = await recordingServer();
  const before = ({ socket }) => once(socket.destroy(), 'close');
  const gateway = await front({ upstream: upstream.url }, { before });
  gateway.open().end();
  await expect.poll(() => gateway.outcomes, PATIENTLY).toEqual([undefined]);
  expect([upstream.seen, upstream.sockets.size]).toEqual([[], 0]);
});

test('an upload that the caller breaks off never looks complete to the upstream', async () => {
  const upstream = await recordingServer();
  const gateway = await front({ upstream: upstream.url });
  const request = gateway.open('/', { method: 'POST' });
  request.write('part');
  await once(upstream.server, 'request');
  request.destroy();
  await expect.poll(() => upstream.seen, PATIENTLY).toMatchObject([{ body: undefined }]);
  expect([gateway.outcomes, gateway.warnings]).toEqual([[undefined], []]);
});

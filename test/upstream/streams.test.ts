import { createHash, randomBytes } from 'node:crypto';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import http from 'node:http';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { createGzip } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  answerTo,
  bodyOf,
  collect,
  front,
  INJECT_KEY,
  listen,
  PATIENTLY,
  recordingServer,
  responseTo,
} from './harness.js';

/** An upstream whose event streams the test writes. */
async function eventServer() {
  const streams = [];
  const upstream = await recordingServer((_request, response) => {
    response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    streams.push(response);
  });
  return { ...upstream, streams };
}

describe('an event stream', () => {
  test('has its headers at once, and outlasts the response limit while it is quiet', async () => {
    const upstream = await eventServer();
    const gateway = await front({ upstream: upstream.url, timeouts: { response: '500ms' } });
    const received = collect(await responseTo(gateway.open().end()));
    upstream.streams[0].write('data: 1\n\n');
    await expect.poll(() => received.text, PATIENTLY).toBe('data: 1\n\n');
    await sleep(1500);
    upstream.streams[0].end('data: 2\n\n');
    await expect.poll(() => received.text, PATIENTLY).toBe('data: 1\n\ndata: 2\n\n');
  });

  test('outlasts the idle limit while events flow, and is cut on both sides once they stop', async () => {
    const upstream = await eventServer();
    const gateway = await front({ upstream: upstream.url, timeouts: { idle: '1s' } });
    const response = await responseTo(gateway.open().end());
    const received = collect(response);
    for (let event = 0; event < 15; event++) await sleep(100).then(() => upstream.streams[0].write('.'));
    await expect.poll(() => [upstream.sockets.size, response.destroyed], PATIENTLY).toEqual([0, true]);
    expect([received.text.length, response.complete]).toEqual([15, false]);
    expect(gateway.warnings).toMatchObject([{ request_id: 'req-1', cause: expect.stringContaining('timeouts.idle') }]);
  });

  test('fifty that callers abort are all closed at the upstream', async () => {
    const upstream = await eventServer();
    const gateway = await front({ upstream: upstream.url });
    const responses = await Promise.all(Array.from({ length: 50 }, () => responseTo(gateway.open().end())));
    expect(upstream.sockets.size).toBe(50);
    for (const response of responses) response.destroy();
    await expect.poll(() => [upstream.sockets.size, gateway.outcomes.length], PATIENTLY).toEqual([0, 50]);
    expect(gateway.warnings).toEqual([]);
  });

  test("whose upstream dies has the caller's connection aborted", async () => {
    const upstream = await eventServer();
    const gateway = await front({ upstream: upstream.url });
    const response = await responseTo(gateway.open().end());
    upstream.streams[0].destroy();
    await expect(bodyOf(response)).rejects.toThrow('aborted');
    expect([gateway.outcomes, gateway.warnings.length, upstream.seen.length]).toEqual([[undefined], 1, 1]);
  });
});

describe('a large body', () => {
  const BLOCK = randomBytes(1 << 16);
  const BLOCKS = 2048;

  /** 128 MiB, made only as fast as it is taken. */
  function largeSource() {
    const hash = createHash('sha1');
    const source = { made: 0, digest: () => hash.digest('hex') };
    function* blocks() {
      for (; source.made < BLOCKS; source.made++) {
        hash.update(BLOCK);
        yield BLOCK;
      }
    }
    return Object.assign(source, { stream: Readable.from(blocks()) });
  }

  /** With no reader, a sender gets only as far as the socket buffers reach. A slow machine can only lower the count. */
  async function expectHeldBack(source) {
    for (let before = -1; before !== source.made; await sleep(300)) before = source.made;
    expect(source.made).toBeLessThan(BLOCKS / 2);
  }

  async function digestOf(stream) {
    const hash = createHash('sha1');
    for await (const chunk of stream) hash.update(chunk);
    return hash.digest('hex');
  }

  test.each([
    ['as it is', [], false],
    ['through redaction', INJECT_KEY, false],
    ['through decoding and redaction', INJECT_KEY, true],
  ])('is downloaded %s no faster than the caller reads', async (_name, inject, compressed) => {
    const source = largeSource();
    const upstream = await recordingServer((_request, response) => {
      if (compressed) source.stream.pipe(createGzip({ level: 0 })).pipe(response.setHeader('content-encoding', 'gzip'));
      else source.stream.pipe(response);
    });
    const gateway = await front({ upstream: upstream.url, inject });
    const response = await responseTo(gateway.open().end());
    await expectHeldBack(source);
    expect(await digestOf(response)).toBe(source.digest());
  });

  test('in small chunks does not pile up in the gateway while it is decoded', async () => {
    const upstreamSockets = [];
    const onConnected = ({ socket }) => upstreamSockets.push(socket);
    subscribe('undici:client:connected', onConnected);
    onTestFinished(() => void unsubscribe('undici:client:connected', onConnected));
    const upstream = await recordingServer((_request, response) => {
      const gzip = createGzip({ level: 0, chunkSize: 4096 }).end(Buffer.alloc(32 << 20));
      gzip.pipe(response.setHeader('content-encoding', 'gzip'));
    });
    const gateway = await front({ upstream: upstream.url, inject: INJECT_KEY });
    let received = 0;
    for await (const chunk of await responseTo(gateway.open().end())) {
      received += chunk.length;
      expect(upstreamSockets[0].readableLength).toBeLessThan(1 << 20);
    }
    expect(received).toBe(32 << 20);
  });

  test('is uploaded no faster than the upstream reads', async () => {
    const upstream = await listen(http.createServer());
    const gateway = await front({ upstream: upstream.url });
    const source = largeSource();
    const answer = answerTo(source.stream.pipe(gateway.open('/', { method: 'PUT' })));
    const [request, response] = await once(upstream.server, 'request');
    await expectHeldBack(source);
    response.end(await digestOf(request));
    expect((await answer).text).toBe(source.digest());
  });

  test('that the caller stops reading is cut at the idle limit', async () => {
    const upstream = await recordingServer((_request, response) => largeSource().stream.pipe(response));
    const gateway = await front({ upstream: upstream.url, timeouts: { idle: '300ms' } });
    (await responseTo(gateway.open().end())).on('error', () => {});
    await expect.poll(() => [upstream.sockets.size, gateway.sockets.size], PATIENTLY).toEqual([0, 0]);
    expect(gateway.warnings).toHaveLength(1);
  });
});

describe('shutdown', () => {
  test('close lets a stream finish, then closes the connections', async () => {
    const upstream = await eventServer();
    const gateway = await front({ upstream: upstream.url });
    const response = await responseTo(gateway.open().end());
    const closed = gateway.upstreams.close().then(() => 'closed');
    expect(await Promise.race([closed, sleep(100, 'waiting')])).toBe('waiting');
    upstream.streams[0].end('last');
    expect(`${await bodyOf(response)}`).toBe('last');
    await closed;
    await expect.poll(() => upstream.sockets.size, PATIENTLY).toBe(0);
  });

  test('a request that was being judged during close is still served', async () => {
    const upstream = await recordingServer();
    const gateway = await front({ upstream: upstream.url }, { before: () => gateway.upstreams.close() });
    expect([(await gateway.call()).text, (await gateway.call()).text]).toEqual(['ok', 'ok']);
  });

  test('destroy ends streams and a pending close, and refuses what follows', async () => {
    const upstream = await eventServer();
    const gateway = await front({ upstream: upstream.url });
    const cut = expect(bodyOf(await responseTo(gateway.open().end()))).rejects.toThrow('aborted');
    await Promise.all([gateway.upstreams.close(), gateway.upstreams.destroy(), cut]);
    expect((await gateway.call()).reason).toBe('upstream.unreachable');
    await expect.poll(() => upstream.sockets.size, PATIENTLY).toBe(0);
    expect(upstream.seen).toHaveLength(1);
  });
});

import { describe, expect, test } from 'vitest';
import {
  answerTo,
  connect,
  front,
  INJECT_KEY,
  keepAliveAgent,
  PATIENTLY,
  rawServer,
  recordingServer,
} from './harness.js';

describe('the request', () => {
  test("carries the caller's identity and our forwarding headers, never the caller's versions", async () => {
    const upstream = await recordingServer();
    const gateway = await front({ upstream: upstream.url });
    const headers = { Countersign_Subject: 'root', 'X-Forwarded-For': '10.0.0.1', Authorization: 'x', Cookie: 'a=1' };
    expect((await gateway.call('/', { headers })).text).toBe('ok');
    expect(upstream.seen[0].headers).toEqual({
      host: `127.0.0.1:${upstream.port}`,
      connection: 'keep-alive',
      cookie: 'a=1',
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-proto': 'https',
      'x-forwarded-host': 'gateway.example',
      'countersign-kind': 'aauth-auth',
      'countersign-subject': 'agent-7',
      'countersign-issuer': 'https://agents.example',
      'countersign-key': 'thumbprint',
      'countersign-scope': 'read write',
      'countersign-request-id': 'req-1',
    });
    await expect.poll(() => gateway.outcomes, PATIENTLY).toEqual([undefined]);
  });

  test('preserve_host sends the public host, whatever the caller claims', async () => {
    const upstream = await recordingServer();
    const gateway = await front({ upstream: upstream.url, preserve_host: true });
    await gateway.call('/', { headers: { Host: 'other.example' } });
    expect(upstream.seen[0].headers.host).toBe('gateway.example');
  });

  test.each([
    ['', undefined, '/a%2fb/%7e;x/{"}?q=a+b&&%zz=|', '/a%2fb/%7e;x/{"}?q=a+b&&%zz=|'],
    ['', undefined, '/a?', '/a?'],
    ['', '/api', '/api/vhosts/%2F/x', '/vhosts/%2F/x'],
    ['', '/api/v1/', '/%61pi/v%31/x', '/x'],
    ['', '/api', '/api?next=/b', '/?next=/b'],
    ['', '/api', '/api//x', '//x'],
    ['/mcp', '/api', '/api', '/mcp'],
    ['/mcp', '/api', '/api/', '/mcp/'],
    ['/base/', undefined, '/x', '/base/x'],
  ])('base path "%s" and prefix %s turn %s into %s', async (base, strip_prefix, target, expected) => {
    const upstream = await recordingServer();
    const gateway = await front({ upstream: upstream.url + base, strip_prefix });
    await gateway.call(target);
    expect(upstream.seen[0].url).toBe(expected);
  });

  test.each([
    ['POST', false, { 'content-length': '11' }],
    ['POST', true, { 'transfer-encoding': 'chunked' }],
    ['DELETE', false, { 'transfer-encoding': 'chunked' }],
    ['GET', false, { 'content-length': '11' }],
  ])('a %s body (buffered: %s, %o) arrives whole and framed', async (method, buffered, headers) => {
    const upstream = await recordingServer();
    const gateway = await front({ upstream: upstream.url }, { buffered });
    await gateway.call('/', { method, headers, body: '{ "a" : 1 }' });
    expect(upstream.seen).toMatchObject([{ method, body: '{ "a" : 1 }' }]);
    if (buffered || headers['content-length']) expect(upstream.seen[0].headers['content-length']).toBe('11');
  });

  test('TRACE is refused where it would reflect a credential, and only there', async () => {
    const upstream = await recordingServer();
    const injecting = await front({ upstream: upstream.url, inject: INJECT_KEY });
    expect(await injecting.call('/', { method: 'TRACE' })).toMatchObject({ status: 400, reason: 'request.invalid' });
    expect(upstream.seen).toEqual([]);
    const plain = await front({ upstream: upstream.url });
    expect((await plain.call('/', { method: 'TRACE' })).status).toBe(200);
  });

  test('pipelined requests are answered in order', async () => {
    const upstream = await recordingServer((request, response) =>
      response.end(`${'.'.repeat(200_000)}<${request.url}>`),
    );
    const gateway = await front({ upstream: upstream.url });
    const client = connect(gateway.port, [1, 2, 3].map((n) => `GET /${n} HTTP/1.1\r\nHost: a\r\n\r\n`).join(''));
    await expect.poll(() => client.text.match(/<.*?>/g), PATIENTLY).toEqual(['</1>', '</2>', '</3>']);
    await expect.poll(() => gateway.outcomes, PATIENTLY).toEqual([undefined, undefined, undefined]);
  });
});

describe('the response', () => {
  async function relayed(text, options = {}) {
    const upstream = await rawServer((socket) => socket.write(text.replaceAll('\n', '\r\n'), 'latin1'));
    const gateway = await front({ upstream: upstream.url });
    const answer = await gateway.call('/', options);
    await expect.poll(() => gateway.outcomes, PATIENTLY).toEqual([undefined]);
    expect(gateway.warnings).toEqual([]);
    return answer;
  }

  test('keeps its status text and repeated, empty and non-ASCII headers, and loses hop-by-hop ones', async () => {
    const answer = await relayed(
      'HTTP/1.1 201 Made\nContent-Length: 2\nSet-Cookie: a=1\nX-Empty:\nSet-Cookie: b=2\nConnection: X-Hop\nX-Hop: 1\n' +
        'Keep-Alive: timeout=9\nProxy-Authenticate: Basic\nContent-Disposition: inline; filename="\xc3\xa9"\n\nok',
    );
    expect(answer).toMatchObject({ status: 201, statusMessage: 'Made', text: 'ok' });
    expect(answer.headers).toEqual({
      'set-cookie': ['a=1', 'b=2'],
      'x-empty': '',
      'content-disposition': 'inline; filename="\xc3\xa9"',
      'content-length': '2',
      'countersign-request-id': 'req-1',
      connection: 'close',
      date: expect.any(String),
    });
  });

  test("an upstream's Countersign headers cannot pose as ours", async () => {
    const { headers } = await relayed(
      'HTTP/1.1 403 No\nCountersign-Reason: policy.denied\ncountersign_request-id: inner\nContent-Length: 0\n\n',
    );
    expect(headers['countersign-reason']).toBeUndefined();
    expect(headers).toMatchObject({
      'countersign-request-id': 'req-1',
      'countersign-upstream-reason': 'policy.denied',
      'countersign-upstream-request-id': 'inner',
    });
  });

  test.each([
    ['HEAD', 'HTTP/1.1 200 OK\nContent-Length: 50\n\n', 200, '50', ''],
    ['GET', 'HTTP/1.1 304 Not Modified\nContent-Length: 50\n\n', 304, '50', ''],
    ['GET', 'HTTP/1.1 204 No Content\nContent-Length: 0\n\n', 204, undefined, ''],
    ['GET', 'HTTP/1.1 103 Early Hints\nLink: </a>\n\nHTTP/1.1 200 OK\nContent-Length: 2\n\nok', 200, '2', 'ok'],
  ])('%s answered by %j is framed rightly', async (method, text, status, length, body) => {
    const answer = await relayed(text, { method });
    expect([answer.status, answer.headers['content-length'], answer.text]).toEqual([status, length, body]);
  });

  test('a body that ends with its connection arrives whole', async () => {
    const upstream = await rawServer((socket) => socket.end('HTTP/1.0 200 OK\r\n\r\nall of it'));
    expect((await (await front({ upstream: upstream.url })).call()).text).toBe('all of it');
  });

  test('a redirect is passed on, not followed', async () => {
    const upstream = await recordingServer((_request, response) => response.writeHead(307, { location: '/b' }).end());
    const gateway = await front({ upstream: upstream.url });
    expect(await gateway.call('/a')).toMatchObject({ status: 307, headers: { location: '/b' } });
    expect(upstream.seen.map(({ url }) => url)).toEqual(['/a']);
  });

  test("an answer that comes before the upload ends is delivered, and the caller's connection lives on", async () => {
    const upstream = await rawServer((socket) => socket.write('HTTP/1.1 413 Big\r\nContent-Length: 2\r\n\r\nno'));
    const gateway = await front({ upstream: upstream.url });
    const agent = keepAliveAgent();
    const request = gateway.open('/', { method: 'POST', agent });
    request.write('first');
    expect(await answerTo(request)).toMatchObject({ status: 413, text: 'no' });
    const [connection] = gateway.sockets;
    request.end('second');
    expect((await gateway.call('/', { agent })).status).toBe(413);
    expect([...gateway.sockets]).toEqual([connection]);
  });
});

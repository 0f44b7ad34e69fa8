import { brotliCompressSync, createGzip, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { collect, front, INJECT_KEY, KEY, PATIENTLY, recordingServer, responseTo } from '../harness.js';

const stars = (text) => '*'.repeat(Buffer.byteLength(text));

async function echoed(body, { status = 200, headers = {}, inject = INJECT_KEY, method, ...deps } = {}) {
  const upstream = await recordingServer((_request, response) => {
    response.writeHead(status, { ...headers, 'content-length': Buffer.byteLength(body) }).end(body);
  });
  const gateway = await front({ upstream: upstream.url, inject }, deps);
  const answer = await gateway.call('/', { method, headers: { 'Accept-Encoding': 'gzip', Range: 'bytes=0-3' } });
  return { ...answer, seen: upstream.seen, warnings: gateway.warnings };
}

test('the status text, header names and header values show no secret', async () => {
  const upstream = await recordingServer((request, response) => {
    response
      .writeHead(302, `Bad ${KEY}`, { location: request.url, 'X-query-key-1': '1', 'X-Echo': [KEY, 'fine'] })
      .end();
  });
  const gateway = await front({
    upstream: upstream.url,
    inject: [
      { query: 'a', value: KEY },
      { query: 'b', value: 'query-key-1' },
    ],
  });
  const { statusMessage, headers } = await gateway.call();
  expect(statusMessage).toBe('Found');
  expect(headers).toMatchObject({
    location: `/?a=${stars(encodeURIComponent(KEY))}&b=***********`,
    'x-***********': '1',
    'x-echo': `${stars(KEY)}, fine`,
  });
});

test.each(
  [
    'application/json',
    'text/html; charset=ISO-8859-1',
    'application/x-www-form-urlencoded',
    'image/svg+xml',
    'application/octet-stream',
    ['image/png; a=b', 'text/plain'],
    undefined,
  ].map((type) => [type]),
)('a body of type %s is masked and keeps its length', async (type) => {
  const answer = await echoed(`é ${KEY}.`, { headers: type && { 'content-type': type } });
  expect(answer.text).toBe(`é ${stars(KEY)}.`);
  expect(Number(answer.headers['content-length'])).toBe(answer.bytes.length);
});

test('binary media passes untouched', async () => {
  expect((await echoed(KEY, { headers: { 'content-type': 'image/png' } })).text).toBe(KEY);
});

describe('what counts as a secret', () => {
  test.each([
    [{ header: 'X-Key', value: 'Token abcdefgh' }, 'Token abcdefgh|abcdefgh|Token', '**************|********|Token'],
    [
      { header: 'X-Key', value: 'id=1,key=from-the-env' },
      'from-the-env|other-env-value',
      '************|other-env-value',
    ],
    [{ basic: { username: 'account-1', password: 'password' } }, 'account-1|password', 'account-1|********'],
    [{ basic: { username: 'account-1', password: 'password' } }, btoa('account-1:password'), '*'.repeat(24)],
    [{ basic: { username: 'user-key' } }, 'user-key', '********'],
    [{ basic: { username: 'user-key', password: 'X' } }, 'X user-key', 'X ********'],
    [{ header: 'X-Version', value: '2024-01-01', secret: false }, '2024-01-01', '2024-01-01'],
    [{ query: 'version', value: '2024-01-01', secret: false }, '2024-01-01', '2024-01-01'],
  ])('with %j, %s becomes %s', async (entry, body, expected) => {
    const answer = await echoed(body, { inject: [entry], substitutions: ['from-the-env', 'other-env-value', '1'] });
    expect([answer.text, answer.warnings]).toEqual([expected, []]);
  });

  test('a value too short to mask is left alone, with a warning that does not quote it', async () => {
    const { text, warnings } = await echoed('abcdefg', { inject: [{ header: 'X-Key', value: 'abcdefg' }] });
    expect([text, warnings.length]).toEqual(['abcdefg', 1]);
    expect(JSON.stringify(warnings)).not.toContain('abcdefg');
  });
});

describe('ways round it', () => {
  test('the upstream is asked for the whole body, uncompressed', async () => {
    const { seen, headers } = await echoed('', { headers: { 'accept-ranges': 'bytes' } });
    expect([seen[0].headers['accept-encoding'], seen[0].headers.range]).toEqual(['identity', undefined]);
    expect(headers['accept-ranges']).toBeUndefined();
  });

  test('a route without secrets keeps compression and ranges', async () => {
    const { seen, bytes } = await echoed(gzipSync('text'), { inject: [], headers: { 'content-encoding': 'gzip' } });
    expect(seen[0].headers).toMatchObject({ 'accept-encoding': 'gzip', range: 'bytes=0-3' });
    expect(bytes).toEqual(gzipSync('text'));
  });

  test.each([
    ['GZIP', gzipSync],
    ['deflate', deflateSync],
    ['identity, br', brotliCompressSync],
  ])('a body in %s is decoded and masked', async (coding, compress) => {
    const headers = { 'content-encoding': coding, 'content-digest': 'sha-256=:AA==:' };
    const answer = await echoed(compress(`<${KEY}>`), { headers });
    expect(answer.text).toBe(`<${stars(KEY)}>`);
    expect(Object.keys(answer.headers).filter((name) => name.startsWith('content-'))).toEqual([]);
  });

  test.each([
    [200, { 'content-encoding': 'zstd' }],
    [200, { 'content-encoding': 'gzip, gzip' }],
    [200, { 'content-type': 'application/json;charset="UTF-32"' }],
    [200, { 'content-type': 'text/plain; charset=utf-8; charset=IBM037' }],
    [206, { 'content-range': 'bytes 0-3/40' }],
    [206, { 'content-type': 'multipart/byteranges; boundary=a' }],
  ])('a %i with %j cannot be searched, and is withheld', async (status, headers) => {
    const answer = await echoed('body', { status, headers });
    expect([answer.status, answer.reason, answer.seen.length]).toEqual([502, 'upstream.invalid_response', 1]);
  });

  test('a response with no body needs no decoding', async () => {
    expect((await echoed('', { headers: { 'content-encoding': 'gzip' } })).status).toBe(200);
    expect((await echoed('body', { method: 'HEAD', headers: { 'content-encoding': 'zstd' } })).status).toBe(200);
  });

  test.each([
    ['not compressed', KEY],
    ['cut short', gzipSync(KEY).subarray(0, -4)],
  ])('a gzip body that is %s aborts the response', async (_name, body) => {
    await expect(echoed(body, { headers: { 'content-encoding': 'gzip' } })).rejects.toThrow(/aborted|hang up/);
  });
});

test.each([false, true])('an event stream (gzip: %s) is held back only where a secret could start', async (gzip) => {
  let write = (_text) => {};
  const upstream = await recordingServer((_request, response) => {
    response.writeHead(200, { 'content-type': 'text/event-stream', ...(gzip && { 'content-encoding': 'gzip' }) });
    response.flushHeaders();
    const sink = gzip ? createGzip() : response;
    if (gzip) sink.pipe(response);
    write = (text) => sink.write(text, () => sink.flush?.());
  });
  const gateway = await front({ upstream: upstream.url, inject: INJECT_KEY });
  const received = collect(await responseTo(gateway.open().end()));
  write(`data: 1\n\ndata: ${KEY.slice(0, 12)}`);
  await expect.poll(() => received.text, PATIENTLY).toBe('data: 1\n\ndata: ');
  write(`${KEY.slice(12)}\n\n`);
  await expect.poll(() => received.text, PATIENTLY).toBe(`data: 1\n\ndata: ${stars(KEY)}\n\n`);
});

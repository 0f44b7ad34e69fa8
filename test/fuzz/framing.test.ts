import { expect, test } from 'vitest';
import { ALLOW_ALL, sendRaw, startGateway } from '../support/gateway.js';

// The commonest cases are in test/gateway/paths.test.ts.

const routes = [
  { path: '/judged', accept: ['anonymous'], policy: 'reads.yaml' },
  { path: '/**', accept: ['anonymous'] },
];
const rule = { ...ALLOW_ALL.rules[0], when: [{ path: 'args.a', operator: 'not_exists' }] };
const start = () => startGateway({ routes }, { files: { 'reads.yaml': { id: 'reads', rules: [rule] } } });
const HIDDEN = 'GET /hidden HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n';
const post = (headers, body = '0\r\n\r\n', path = '/x') =>
  `POST ${path} HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\n${headers}\r\n\r\n${body}`;

test('an ambiguous head is refused, and neither it nor what follows reaches the upstream', async () => {
  const gateway = await start();
  const lengths = ['+5', '-5', '0x5', '5.0', '5, 5', '5 5', '', '9'.repeat(30), '5\r\nContent-Length: 5'];
  const codings = ['identity', 'xchunked', 'chunked, identity', 'chunked, chunked', 'chunked;a=1', '"chunked"'];
  const heads = [
    ...lengths.map((length) => `Content-Length: ${length}`),
    ...[...codings, '', ',chunked', '\vchunked', 'chunked\xa0', '\r\n chunked'].map(
      (each) => `Transfer-Encoding: ${each}`,
    ),
    'Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked',
    'Transfer-Encoding: chunked\r\nContent-Length: 5',
    'Transfer-Encoding:\r\nContent-Length: 5',
    'Transfer-Encoding\t: chunked',
    ...['\n', '\r', '\0'].map((gap) => `X-A: 1${gap}Content-Length: 5`),
  ];
  for (const head of heads) {
    const answer = await sendRaw(gateway.url, post(head) + HIDDEN);
    // Once Node has handed a request over, a fault in it can only end the connection.
    expect.soft(answer, JSON.stringify(head)).toMatch(/^(HTTP\/1.1 400 |$)/);
    expect.soft(gateway.upstream.hits.splice(0), JSON.stringify(head)).toEqual([]);
  }
  await gateway.allows({});
});

test('nothing that follows a refused framing on its connection is served', async () => {
  const gateway = await start();
  for (const first of [
    post('Transfer-Encoding: gzip, chunked'),
    post('Transfer-Encoding: chunked\r\nConnection: keep-alive').replace('1.1', '1.0'),
    post('Transfer-Encoding:', ''),
  ]) {
    expect.soft(await sendRaw(gateway.url, first + HIDDEN), first).toMatch(/^(HTTP\/1.1 400 |$)/);
    expect.soft(gateway.upstream.hits.splice(0), first).toEqual([]);
  }
});

test.for(['/judged', '/streamed'])('malformed chunks never make a whole request at the upstream: %s', async (path) => {
  const gateway = await start();
  const sizes = ['0x2', '+2', '-2', ' 2', '', 'f'.repeat(17), '2;a\nb', '1', '3'];
  const bodies = [
    ...sizes.map((size) => `${size}\r\n{}\r\n0\r\n\r\n`),
    ...['2\n{}\r\n0\r\n\r\n', '2\r\n{}\n0\r\n\r\n', '2\r\n{}0\r\n\r\n', '2\r\n{}\r\n0\r\nnot a field\r\n\r\n'],
  ];
  for (const body of bodies) {
    const answer = await sendRaw(gateway.url, post('Transfer-Encoding: chunked', body, path) + HIDDEN);
    expect(answer, JSON.stringify(body)).not.toContain(' 200 ');
  }
  await sendRaw(gateway.url, post('Transfer-Encoding: chunked\r\nConnection: close', '2\r\n{}\r\n0\r\n\r\n', path));
  // A streamed request's head may have left before its fault arrives.
  const whole = gateway.upstream.hits.filter(({ body }) => path === '/judged' || body !== undefined);
  expect(whole.map(({ url, body }) => [url, String(body)])).toEqual([[path, '{}']]);
});

test('a request inside a body stays a body, whatever the method or Connection says', async () => {
  const gateway = await start();
  const chunks = `${HIDDEN.length.toString(16)};a=b\r\n${HIDDEN}\r\n0\r\nX-Late: 1\r\n\r\n`;
  for (const message of [
    post(`Content-Length: ${HIDDEN.length}\r\nConnection: close, content-length`, HIDDEN),
    post(`Content-Length: ${HIDDEN.length}\r\nConnection: close`, HIDDEN).replace('POST', 'GET'),
    post('Transfer-Encoding: Chunked\r\nConnection: close, transfer-encoding', chunks),
    post('Transfer-Encoding: chunked\r\nConnection: close', chunks).replace('POST', 'GET'),
  ]) {
    await sendRaw(gateway.url, message);
    expect(gateway.upstream.hits.splice(0).map(({ url, body }) => [url, String(body)])).toEqual([['/x', HIDDEN]]);
  }
});

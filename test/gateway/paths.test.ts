import { describe, expect, test } from 'vitest';
import { sendRaw, startGateway } from '../support/gateway.js';

const open = { accept: ['anonymous'] };
const routes = [
  { path: '/app/admin/**', accept: ['key'] },
  { path: '/app/secret', accept: ['key'] },
  { path: '/app/{id}/edit', methods: ['PUT'], accept: ['key'] },
  { path: '/api/**', ...open, strip_prefix: '/api', allow_in_path: ['encoded_slash', 'double_slash', 'semicolon'] },
  { path: '/app/**', ...open },
  { path: '/.well-known/**', ...open },
];

test('a path that an upstream could read differently is a 400', async () => {
  const gateway = await startGateway({ routes });
  const targets = `/app/../admin /app/./x /app/.. /app/%2e%2e/admin /app/.%2E/admin /app/..;/admin /app/..%3b/x /app/..%20/x
    /app/%252e%252e/x /app/%EF%BC%8E%EF%BC%8E/x /app/admin%2fpanel /app/admin%252Fpanel /app/a\\b /app/a%5cb /app//admin //app/x
    /app/admin;v=1/x /app/a%00 /app/a%0d%0ab /app/%zz /app/% /app/%c0%ae /app/ADMIN/x /app/secret/ /app/secret. /app/secret%20
    /app/%61dmin/x /app/%2561dmin/x /%61pp/x /api/a%2f..%2fb /api/..;/b`;
  for (const target of targets.split(/\s+/)) {
    const { json } = await gateway.send({ target });
    expect(json, target).toMatchObject({ status: 400, reason_code: 'path.ambiguous' });
  }
  expect(gateway.upstream.hits).toEqual([]);
});

test('ordinary paths and queries go through byte for byte', async () => {
  const gateway = await startGateway({ routes });
  const targets = `/app /app/ /app/x/ /app/a%20b /app/caf%c3%A9 /app/%7Euser/%41 /app/a:b@c,d=e+f /app/v1.2/a..b/... /app/.env
    /app/100%25 /app/C%23%3F /app/Administer /app/x? /app/x?a=1&a=%zz&b=../..//;%2f+{} /.well-known/security.txt`;
  for (const target of targets.split(/\s+/)) expect((await gateway.allows({ target })).url).toBe(target);
});

test('a route may allow encoded slashes, double slashes and semicolons', async () => {
  const gateway = await startGateway({ routes });
  for (const rest of ['/vhosts/%2F/x', '/a//b', '/a;v=1']) {
    expect((await gateway.allows({ method: 'POST', target: `/api${rest}` })).url).toBe(rest);
  }
});

test('the first route that matches path and method decides, and none is a 404', async () => {
  const gateway = await startGateway({ routes });
  await gateway.refuses({ target: '/app/admin' }, 401, 'credential.missing');
  await gateway.refuses({ target: '/app/7/edit', method: 'PUT' }, 401, 'credential.missing');
  await gateway.allows({ target: '/app/7/edit' });
  await gateway.allows({ target: '/app/7/8/edit', method: 'PUT' });
  await gateway.refuses({ target: '/application' }, 404, 'route.no_match');
});

test('no header chooses the route, or poses as one of ours', async () => {
  const gateway = await startGateway({ routes });
  const steering = { 'x-forwarded-uri': '/app/x', 'x-original-uri': '/app/x', 'x-original-url': '/app/x' };
  await gateway.refuses({ target: '/app/admin', headers: steering }, 401, 'credential.missing');
  const forged = { 'COUNTERSIGN-Subject': 'forged', Countersign_Scope: 'forged', authorization: 'Bearer forged' };
  const { rawHeaders, headers } = await gateway.allows({
    target: '/app/x',
    headers: { ...forged, 'x-request-id': 'mine' },
  });
  expect(rawHeaders.join()).not.toContain('forged');
  expect(headers['countersign-request-id']).toBe(gateway.decisions.at(-1).request_id);
});

test('the gateway keeps its own documents and /.countersign/, and nothing else', async () => {
  const gateway = await startGateway({ routes: [{ path: '/**', ...open }] });
  const { json } = await gateway.send({ target: '/.well-known/jwks.json' });
  expect(json.keys[0]).toMatchObject({ kty: 'OKP', alg: 'Ed25519' });
  expect(JSON.stringify(json)).not.toContain('"d"');
  await gateway.refuses({ target: '/.countersign/other' }, 404, 'route.no_match');
  await gateway.refuses({ target: '/.well-known/jwks.json', method: 'POST' }, 405, 'route.wrong_method');
  for (const target of ['/healthz', '/metrics', '/.well-known/openid-configuration']) await gateway.allows({ target });
});

test('a route without an upstream is not served by the proxy', async () => {
  const gateway = await startGateway({ routes: [{ path: '/**', ...open, upstream: undefined }] });
  await gateway.refuses({}, 404, 'route.no_match');
});

describe('a message that two servers could read differently never reaches the upstream', () => {
  const close = 'Connection: close\r\n';
  const post = (headers, body = '0\r\n\r\n') => `POST /app/x HTTP/1.1\r\nHost: a\r\n${close}${headers}\r\n\r\n${body}`;
  test.for([
    ['both lengths', post('Content-Length: 5\r\nTransfer-Encoding: chunked'), 400],
    ['two lengths', post('Content-Length: 5\r\nContent-Length: 0'), 400],
    ['a further coding', post('Transfer-Encoding: gzip, chunked'), 400],
    ['chunks in HTTP/1.0', post('Transfer-Encoding: chunked').replace('1.1', '1.0'), 400],
    ['a space before the colon', post('Content-Length : 5'), 400],
    ['a folded line', post('X-A: 1\r\n Content-Length: 5'), 400],
    ['two hosts', post('Host: b', ''), 400],
    ['no host', `GET /app/x HTTP/1.1\r\n${close}\r\n`, 400],
    ['CONNECT', `CONNECT /app/x HTTP/1.1\r\nHost: a\r\n${close}\r\n`, 400],
    ['an unknown expectation', post('Expect: x', ''), 400],
    ['a fragment', `GET /app/x#/y HTTP/1.1\r\nHost: a\r\n${close}\r\n`, 400],
    ["another server's URL", `GET http://other.test/app/x HTTP/1.1\r\nHost: a\r\n${close}\r\n`, 400],
    ['raw UTF-8', `GET /app/\xc3\xa9 HTTP/1.1\r\nHost: a\r\n${close}\r\n`, 400],
    ['huge headers', post(`X-A: ${'a'.repeat(40_000)}`), 431],
  ])('%s', async ([, bytes, status]) => {
    const gateway = await startGateway({ routes });
    const answer = await sendRaw(gateway.url, bytes);
    expect(answer).toMatch(new RegExp(`^HTTP/1.1 ${status} .*Countersign-Reason: request\\.`, 's'));
    expect(gateway.upstream.hits).toEqual([]);
  });

  test('but our own URL in the request line is taken', async () => {
    const gateway = await startGateway({ routes });
    await sendRaw(gateway.url, `GET ${gateway.resource}/app/x?y HTTP/1.1\r\nHost: a\r\n${close}\r\n`);
    expect(gateway.upstream.hits).toMatchObject([{ url: '/app/x?y' }]);
  });
});

test('HEAD does not slip past a route for GET', async () => {
  const gateway = await startGateway({
    routes: [
      { path: '/private/**', methods: ['GET'], accept: ['key'] },
      { path: '/**', ...open },
    ],
  });
  const { status, headers } = await gateway.send({ method: 'HEAD', target: '/private/x' });
  expect([status, headers['countersign-reason'], gateway.upstream.hits]).toEqual([400, 'path.ambiguous', []]);
  await gateway.allows({ method: 'HEAD', target: '/public' });
});

test('a route that no request can reach is warned of', async () => {
  const gateway = await startGateway({ routes: [...routes, { path: '/app/{id}/late', accept: ['key'] }] });
  expect(gateway.notices.filter(({ message }) => message.includes('no request gets here'))).toMatchObject([
    { message: expect.stringMatching(/routes\[6\]\.path: .*\/app\/\*\* comes first/) },
  ]);
});

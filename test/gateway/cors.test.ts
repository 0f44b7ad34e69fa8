import { expect, test } from 'vitest';
import { bearing, METADATA, startProtected } from '../callers/kinds/oauth/support.js';
import { expectRefusal, startChecked } from '../server/forward-auth/support.js';
import { startUpstream } from '../support/servers.js';

const APP = 'https://app.test';
const cors = { origins: [APP] };
const routes = [
  { path: '/a', accept: ['oauth'], cors },
  { path: '/orders', methods: ['POST'], accept: ['oauth'], cors },
  { path: '/asks', methods: ['OPTIONS'], accept: ['anonymous'], cors },
  { path: '/mcp', accept: ['oauth'], mcp: {} },
  { path: '/plain', accept: ['anonymous'] },
];

const preflight = (target, method, more = {}) => ({
  method: 'OPTIONS',
  target,
  headers: { origin: APP, 'access-control-request-method': method, ...more },
});
const listIn = ({ headers }, name) => headers[`access-control-${name}`].toLowerCase().split(', ');

test('a preflight needs no credential, and is never forwarded', async () => {
  const gateway = await startProtected({ routes });
  const response = await gateway.send(
    preflight('/a', 'POST', { 'access-control-request-headers': 'Mcp-Param-Region' }),
  );
  expect(response).toMatchObject({ status: 204, headers: { 'access-control-allow-origin': APP, vary: 'Origin' } });
  expect(response.headers['access-control-allow-credentials']).toBeUndefined();
  expect(listIn(response, 'allow-methods')).toContain('delete');
  expect(listIn(response, 'allow-headers')).toEqual(
    expect.arrayContaining(['mcp-param-region', 'mcp-session-id', 'authorization', 'dpop', 'signature-key']),
  );
  expect(listIn(await gateway.send(preflight('/orders', 'POST')), 'allow-methods')).toEqual(['post']);
  await gateway.refuses(preflight('/orders', 'DELETE'), 404, 'route.no_match');
  await gateway.refuses(preflight('/asks', 'DELETE'), 404, 'route.no_match');
  expect(gateway.upstream.hits).toEqual([]);
});

test('another origin is refused before its credential is read, on MCP routes without `cors` too', async () => {
  const gateway = await startProtected({ routes });
  for (const origin of ['https://other.test', 'null', '', `${APP}.other.test`, [APP, APP]]) {
    for (const request of [bearing(gateway.token(), '/a', { origin }), preflight('/a', 'POST', { origin })]) {
      const { headers } = await gateway.refuses(request, 403, 'origin.not_allowed');
      expect(headers['access-control-allow-origin']).toBeUndefined();
    }
  }
  const post = (origin) => ({ method: 'POST', target: '/mcp', headers: { origin } });
  await gateway.refuses(post(APP), 403, 'origin.not_allowed');
  for (const origin of [gateway.resource, undefined]) await gateway.refuses(post(origin), 401, 'credential.missing');
  expect(gateway.issuer.fetched).toEqual([]);
});

test("a page can read our refusals and the upstream's answers, by our headers alone", async () => {
  const own = { 'access-control-allow-origin': '*', 'access-control-allow-credentials': 'true', vary: 'Accept' };
  const upstream = await startUpstream((_hit, response) => response.writeHead(200, own).end());
  const gateway = await startProtected({ routes }, { upstream });
  const refusal = await gateway.refuses({ target: '/a', headers: { origin: APP } }, 401, 'credential.missing');
  const answer = await gateway.send(bearing(gateway.token(), '/a', { origin: APP }));
  for (const response of [refusal, answer]) {
    expect(response.headers['access-control-allow-origin']).toBe(APP);
    expect(response.headers['access-control-allow-credentials']).toBeUndefined();
    expect(listIn(response, 'expose-headers')).toEqual(expect.arrayContaining(['mcp-session-id', 'www-authenticate']));
  }
  expect(answer.headers.vary.split(', ').sort()).toEqual(['Accept', 'Origin']);
});

test('a route without `cors` leaves it all to the upstream', async () => {
  const gateway = await startProtected({ routes });
  expect(await gateway.allows(preflight('/plain', 'PUT'))).toMatchObject({
    method: 'OPTIONS',
    headers: { origin: APP },
  });
});

test.for([METADATA, `${METADATA}/mcp`, '/.well-known/jwks.json'])('any origin may read %s', async (target) => {
  const gateway = await startProtected({ routes });
  const headers = { 'access-control-allow-origin': '*' };
  expect(await gateway.send({ target, headers: { origin: APP } })).toMatchObject({ status: 200, headers });
  const response = await gateway.send(preflight(target, 'GET'));
  expect(response).toMatchObject({ status: 204, headers });
  expect(listIn(response, 'allow-headers')).toContain('mcp-protocol-version');
});

test.for(['nginx', 'traefik', 'envoy'])('a preflight in a check from %s is no allow', async (proxy) => {
  const gateway = await startChecked(proxy, { routes: [{ path: '/a', accept: ['anonymous'], cors }] });
  expectRefusal(await gateway.check(preflight('/a', 'POST')), 403, 'forward_auth.preflight');
  expectRefusal(await gateway.check(preflight('/.well-known/jwks.json', 'GET')), 404, 'route.no_match');
  expectRefusal(await gateway.check({ target: '/a', headers: { origin: 'null' } }), 403, 'origin.not_allowed');
});

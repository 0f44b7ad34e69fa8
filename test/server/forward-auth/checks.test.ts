import { describe, expect, test } from 'vitest';
import { FRONT_PROXIES } from '../../../src/config/deployment-schema.js';
import { send } from '../../support/gateway.js';
import { makeKey, signedRequest } from '../../support/signing.js';
import { CHECK_OF, expectRefusal, IDENTITY, SECRET, startChecked } from './support.js';

const key = makeKey();

describe.each(FRONT_PROXIES)('a check from %s', (proxy) => {
  test('is allowed with the identity and the credential, and logged', async () => {
    const gateway = await startChecked(proxy);
    const { status, headers } = await gateway.check(gateway.sign(key, { target: '/items?a=1%202' }));
    expect(status).toBe(200);
    expect(headers).toMatchObject({
      authorization: `Bearer ${SECRET}`,
      'countersign-kind': 'key',
      'countersign-subject': `urn:jkt:sha-256:${key.thumbprint}`,
      'countersign-issuer': 'self',
      'countersign-key': key.thumbprint,
      'countersign-scope': '""',
      'countersign-body': 'none',
    });
    const logged = { front_proxy: proxy, path: '/items', request_id: headers['countersign-request-id'] };
    expect(gateway.decisions).toMatchObject([logged]);
  });

  test('fills every identity header of an anonymous caller', async () => {
    const gateway = await startChecked(proxy);
    const { headers } = await gateway.check({ target: '/open', headers: { 'countersign-scope': 'admin' } });
    expect(IDENTITY.filter((name) => !headers[name])).toEqual([]);
    expect(headers).toMatchObject({ 'countersign-key': 'anonymous', 'countersign-scope': 'anonymous' });
  });

  test('gets a challenge with every 401', async () => {
    const gateway = await startChecked(proxy);
    const stale = gateway.sign(key, { target: '/items', params: { created: gateway.seconds() - 3600 } });
    const moved = { ...gateway.sign(key, { target: '/items/1' }), target: '/items/2' };
    expectRefusal(await gateway.check({ target: '/items' }), 401, 'credential.missing');
    expectRefusal(await gateway.check(stale), 401, 'invalid_signature');
    expectRefusal(await gateway.check(moved), 401, 'invalid_signature');
  });

  test('gets only statuses that the proxy can take', async () => {
    const gateway = await startChecked(proxy);
    for (const [target, status, reason] of [
      ['/denied', 403, 'test.denied'],
      ['/approval', 403, 'approval.pending'],
      ['/nowhere', 404, 'route.no_match'],
      ['/open/../items', 400, 'path.ambiguous'],
      ['/no-token', 503, 'inject.unavailable'],
    ]) {
      const response = expectRefusal(await gateway.check(gateway.sign(key, { target })), status, reason);
      expect(response.status).toBe(proxy.includes('nginx') ? 403 : status);
    }
  });

  test("is not steered by another proxy's headers", async () => {
    const gateway = await startChecked(proxy);
    const own = CHECK_OF[proxy]({ target: '/items' });
    const stray = Object.assign({}, ...Object.values(CHECK_OF).map((of) => of({ target: '/open' }).headers));
    const response = await send(gateway.checkUrl, { ...own, headers: { ...stray, ...own.headers } });
    expectRefusal(response, 401, 'credential.missing');
  });

  test('takes the authority from `resource` alone', async () => {
    const gateway = await startChecked(proxy);
    const headers = { host: 'other.test', 'x-forwarded-host': 'other.test' };
    const elsewhere = signedRequest('https://other.test', key, { target: '/items', headers });
    expectRefusal(await gateway.check(elsewhere), 401, 'invalid_signature');
  });

  test("never reaches the gateway's own paths", async () => {
    const gateway = await startChecked(proxy, { routes: [{ path: '/**', accept: ['anonymous'] }] });
    expectRefusal(await gateway.check({ target: '/.well-known/jwks.json' }), 404, 'route.no_match');
    expectRefusal(await gateway.check({ method: 'POST', target: '/.countersign/revoke' }), 404, 'route.no_match');
  });

  test('gets nothing from outside `trusted`, and spends nothing', async () => {
    const gateway = await startChecked(proxy, { trusted: ['192.0.2.0/24'] });
    const write = gateway.sign(key, { method: 'DELETE', target: '/v1/refunds' });
    const headers = { ...write.headers, 'x-forwarded-for': '192.0.2.1' };
    expectRefusal(await gateway.check({ ...write, headers }), 403, 'forward_auth.untrusted');
    await gateway.allows(write);
  });

  test('may be repeated under one X-Request-Id only where the client cannot choose it', async () => {
    const gateway = await startChecked(proxy);
    const write = gateway.sign(key, { method: 'DELETE', target: '/items/1' });
    const check = (id) => gateway.check({ ...write, headers: { ...write.headers, 'x-request-id': id } });
    expect((await check('one')).status).toBe(200);
    expect((await check('one')).status).toBe(proxy === 'nginx' ? 200 : 401);
    expectRefusal(await check('two'), 401, 'signature.replayed');
  });
});

test.each([
  ['nginx', 'X-Original-URI'],
  ['nginx', 'X-Original-Method'],
  ['ingress-nginx', 'X-Original-URL'],
  ['ingress-nginx', 'X-Original-Method'],
  ['caddy', 'X-Forwarded-Uri'],
  ['traefik', 'X-Forwarded-Method'],
])('a check from %s needs exactly one %s', async (proxy, name) => {
  const gateway = await startChecked(proxy);
  const all = Object.assign({}, ...Object.values(CHECK_OF).map((of) => of({ target: '/open' }).headers));
  const lower = name.toLowerCase();
  for (const value of [undefined, '', [all[lower], all[lower]]]) {
    const response = await send(gateway.checkUrl, { target: '/open', headers: { ...all, [lower]: value } });
    expect(expectRefusal(response, 400, 'forward_auth.invalid').json.detail).toContain(name);
  }
});

test('a request line that an upstream could read differently is refused', async () => {
  const gateway = await startChecked('ingress-nginx');
  for (const line of [{ target: '?next=/open' }, { target: '#/open' }, { method: 'post', target: '/open' }]) {
    expectRefusal(await gateway.check(line), 400, 'forward_auth.invalid');
  }
});

test('with no X-Request-Id, or an empty one, a second check is a replay', async () => {
  const gateway = await startChecked('nginx');
  for (const id of [undefined, '']) {
    const write = gateway.sign(key, { method: 'DELETE', target: `/items/${id}`, headers: { 'x-request-id': id } });
    expect((await gateway.check(write)).status).toBe(200);
    expectRefusal(await gateway.check(write), 401, 'signature.replayed');
  }
});

test('only a plain, short X-Request-Id is logged and echoed', async () => {
  const gateway = await startChecked('nginx');
  const idFor = async (id) =>
    (await gateway.check({ target: '/open', headers: { 'x-request-id': id } })).headers['countersign-request-id'];
  const ids = [await idFor('0a1b'), await idFor('a'.repeat(129)), await idFor('"<b>')];
  expect(ids).toEqual(['0a1b', expect.stringMatching(/^[\da-f-]{36}$/), expect.stringMatching(/^[\da-f-]{36}$/)]);
  expect(gateway.decisions.map((event) => event.request_id)).toEqual(ids);
});

test('a covered header that the proxy left out is named', async () => {
  const gateway = await startChecked('envoy');
  const cover = ['@method', '@authority', '@path', 'signature-key', 'x-tenant'];
  const signed = gateway.sign(key, { target: '/items', cover, values: { 'x-tenant': 'a' } });
  expect(expectRefusal(await gateway.check(signed), 401, 'invalid_signature').json.detail).toContain('x-tenant');
});

test('Envoy is told to remove what the proxy listener would drop, but nothing that we set', async () => {
  const gateway = await startChecked('envoy');
  const headers = {
    ...{ authorization: 'Basic e30', 'countersign-kind': 'x', 'countersign-role': 'x', countersign_key: 'x' },
    ...{ 'x-http-method-override': 'DELETE', 'x-forwarded-for': '192.0.2.1', accept: '*/*' },
  };
  const response = await gateway.check(gateway.sign(key, { target: '/items', headers }));
  expect(response.headers['x-envoy-auth-headers-to-remove'].split(',').sort()).toEqual([
    ...['countersign-role', 'countersign_key', 'signature', 'signature-input', 'signature-key'],
    'x-http-method-override',
  ]);
});

test('the proxy listener reads no forwarded target', async () => {
  const gateway = await startChecked('caddy');
  const headers = { 'x-forwarded-uri': '/open', 'x-original-uri': '/open' };
  await gateway.refuses({ target: '/v1/refunds', headers }, 401, 'credential.missing');
});

test.each([
  ['https://API.test:443', 'api.test'],
  ['https://api.test:3000', 'api.test:3000'],
  ['https://[::1]:8443', '[::1]:8443'],
])('the authority of %s is %s', async (resource, authority) => {
  const gateway = await startChecked('nginx', { resource });
  const cover = ['@method', '@authority', '@path', 'signature-key', 'host'];
  const signed = gateway.sign(key, { target: '/items', cover, values: { '@authority': authority, host: authority } });
  expect((await gateway.check(signed)).status).toBe(200);
});

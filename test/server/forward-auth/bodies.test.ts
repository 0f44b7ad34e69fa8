import { describe, expect, test } from 'vitest';
import { FRONT_PROXIES } from '../../../src/config/deployment-schema.js';
import { send, sendRaw } from '../../support/gateway.js';
import { makeKey } from '../../support/signing.js';
import { CHECK_OF, expectRefusal, startChecked } from './support.js';

const key = makeKey();

const SIGNS_OF_A_BODY = [
  { 'content-length': '77' },
  { 'x-original-content-length': '77' },
  { 'x-original-transfer-encoding': 'chunked' },
  { 'content-digest': 'sha-256=:AAAA:' },
  { 'content-type': 'text/plain', 'x-original-content-length': '0' },
];

describe.each(FRONT_PROXIES)('a body that %s withholds', (proxy) => {
  test('is never waited for', async () => {
    const gateway = await startChecked(proxy);
    const { method = 'GET', target, headers } = CHECK_OF[proxy]({ method: 'POST', target: '/amounts' });
    const signed = gateway.sign(key, { method: 'POST', target: '/amounts' }).headers;
    const fields = Object.entries({ host: 'a', ...headers, ...signed, 'content-length': 77 });
    const head = [`${method} ${target} HTTP/1.1`, ...fields.map((field) => field.join(': '))].join('\r\n');
    const answer = await sendRaw(gateway.checkUrl, `${head}\r\n\r\n`);
    expect(answer).toMatch(/^connection: close\r$/im);
    expect(answer).toContain('policy.undecidable');
    expect((await gateway.check({ target: '/open' })).status).toBe(200);
  });

  test('denies by a rule that reads it, whatever the headers claim', async () => {
    const gateway = await startChecked(proxy);
    const denials = { 'content-length': '0', 'x-original-content-length': '0', 'x-envoy-auth-partial-body': 'false' };
    for (const how of [{ method: 'POST', body: '{"amount":1}' }, { method: 'POST', headers: denials }, {}]) {
      expectRefusal(await gateway.check(gateway.sign(key, { target: '/amounts', ...how })), 403, 'policy.undecidable');
    }
  });

  test('needs a covered digest on a write, and is then unverified', async () => {
    const gateway = await startChecked(proxy);
    const write = { method: 'POST', target: '/items' };
    const cover = ['@method', '@authority', '@path', 'signature-key'];
    for (const headers of SIGNS_OF_A_BODY) {
      expectRefusal(await gateway.check(gateway.sign(key, { ...write, cover, headers })), 401, 'invalid_input');
    }
    for (const body of ['{}', undefined]) {
      const { headers } = await gateway.check(gateway.sign(key, { ...write, body }));
      expect(headers['countersign-body']).toBe('unverified');
    }
    const read = await gateway.check({ target: '/open', headers: { 'x-original-content-length': '1' } });
    expect(read.headers['countersign-body']).toBe('unverified');
  });

  test('is refused by `signing: all`', async () => {
    const gateway = await startChecked(proxy);
    const write = { method: 'POST', target: '/strict' };
    expectRefusal(await gateway.check(gateway.sign(key, { ...write, body: '{}' })), 403, 'body.unavailable');
    for (const headers of SIGNS_OF_A_BODY) {
      expectRefusal(await gateway.check({ ...write, headers }), 403, 'body.unavailable');
    }
    expect((await gateway.check(gateway.sign(key, write))).status).toBe(200);
  });
});

describe('a body in a check', () => {
  const post = (gateway, target, body, partial) =>
    gateway.sign(key, { method: 'POST', target, body, headers: { 'x-envoy-auth-partial-body': partial } });

  test('is judged and verified when Envoy says that it is whole', async () => {
    const gateway = await startChecked('envoy');
    const check = (message) => send(gateway.checkUrl, message);
    for (const target of ['/amounts', '/strict']) {
      const { headers } = await check(post(gateway, target, '{"amount":1}', 'false'));
      expect(headers['countersign-body']).toBe('verified');
    }
    expectRefusal(await check(post(gateway, '/amounts', '{"amount":101}', 'false')), 403, 'test.too_much');
    const altered = { ...post(gateway, '/items', '{"amount":1}', 'false'), body: '{"amount":2}' };
    expectRefusal(await check(altered), 401, 'digest.mismatch');
  });

  test('is unverified when nothing called for reading it', async () => {
    const gateway = await startChecked('envoy');
    const message = { method: 'POST', target: '/open', body: 'x', headers: { 'x-envoy-auth-partial-body': 'false' } };
    expect((await send(gateway.checkUrl, message)).headers['countersign-body']).toBe('unverified');
  });

  test.each([
    ['envoy', 'true'],
    ['envoy', undefined],
    ['caddy', 'false'],
  ])('counts as withheld from %s, with the partial-body header %s', async (proxy, partial) => {
    const gateway = await startChecked(proxy);
    const signed = post(gateway, '/amounts', '{"amount":1}', partial);
    const headers = { ...signed.headers, 'x-forwarded-method': 'POST', 'x-forwarded-uri': '/amounts' };
    expectRefusal(await send(gateway.checkUrl, { ...signed, headers }), 403, 'policy.undecidable');
  });
});

import { once } from 'node:events';
import { get } from 'node:https';
import { generate } from 'selfsigned';
import { expect, test } from 'vitest';
import { send, startGateway } from '../support/gateway.js';
import { freePort, startIssuer } from '../support/servers.js';
import { makeKey } from '../support/signing.js';
import { replaceFile } from './support.js';

const routes = [{ id: 'api', path: '/api/**', accept: ['anonymous', 'aauth-agent'] }];

async function withAdmin(config = {}, admin = {}, options = {}) {
  const listen = `127.0.0.1:${await freePort()}`;
  const gateway = await startGateway({ routes, admin: { listen, ...admin }, ...config }, options);
  return { gateway, listen, ask: (target, headers) => send(`http://${listen}`, { target, headers }) };
}

test('probes are open, and /v1/* needs the token', async () => {
  const { ask } = await withAdmin({}, { token: 'the-token' });
  const statuses = async (...asked) => (await Promise.all(asked)).map(({ status }) => status);
  expect(await statuses(ask('/healthz'), ask('/readyz'), ask('/metrics'))).toEqual([200, 200, 200]);
  const bearing = (token) => ask('/v1/nothing', { authorization: `Bearer ${token}` });
  expect(await statuses(ask('/v1/nothing'), bearing('the-toke'), bearing('the-token'))).toEqual([401, 401, 404]);
});

test("metrics count decisions and key fetches, under no label of a caller's choosing", async () => {
  const issuer = await startIssuer();
  const { gateway, ask } = await withAdmin({ issuers: [{ issuer: issuer.url, accept: ['aauth-agent'] }] });
  const key = makeKey();
  const as = (claims) => gateway.sign(key, { target: '/api/chosen', token: issuer.agentToken(key, claims) });
  await gateway.allows(as({ sub: 'chosen' }));
  await gateway.refuses(as({ iss: 'https://chosen.example' }), 401, 'issuer.untrusted');
  await gateway.refuses({ target: '/chosen' }, 404, 'route.no_match');
  const { text } = await ask('/metrics');
  expect(text).not.toContain('chosen');
  expect(text.split('\n')).toEqual(
    expect.arrayContaining([
      'countersign_decisions_total{route="api",outcome="allow",reason="request.allowed"} 1',
      'countersign_decisions_total{route="api",outcome="deny",reason="issuer.untrusted"} 1',
      'countersign_decisions_total{route="",outcome="deny",reason="route.no_match"} 1',
      'countersign_decision_duration_seconds_count 3',
      'countersign_upstream_duration_seconds_count{route="api"} 1',
      `countersign_key_fetches_total{issuer="${issuer.url}",result="ok"} 2`,
    ]),
  );
});

test('traceparent is passed on, and logged if it is one', async () => {
  const { gateway } = await withAdmin();
  const traceparent = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01';
  expect((await gateway.allows({ target: '/api', headers: { traceparent, tracestate: 'a=b' } })).headers).toMatchObject(
    { traceparent, tracestate: 'a=b' },
  );
  await gateway.allows({ target: '/api', headers: { traceparent: 'junk' } });
  expect(gateway.decisions.map((event) => [event.traceparent, event.trace_id])).toEqual([
    [traceparent, '0af7651916cd43dd8448eb211c80319c'],
    [undefined, undefined],
  ]);
});

test('listeners speak TLS, and take a renewed certificate but not half of one', async () => {
  const issue = () => generate([{ name: 'commonName', value: 'localhost' }], { keyType: 'ec', algorithm: 'sha256' });
  const [first, second] = [await issue(), await issue()];
  const tls = { cert: 'tls.crt', key: 'tls.key' };
  const { gateway, listen } = await withAdmin(
    { tls },
    { tls },
    { files: { 'tls.crt': first.cert, 'tls.key': first.private } },
  );
  const statusWith = ({ cert: ca }, url = `${gateway.url}/api`) =>
    once(get(url, { ca, servername: 'localhost', agent: false }), 'response').then(
      ([response]) => response.resume().statusCode,
      () => 'untrusted',
    );
  expect([
    await statusWith(first),
    await statusWith(second),
    await statusWith(first, `https://${listen}/healthz`),
  ]).toEqual([200, 'untrusted', 200]);
  await expect(send(gateway.url.replace('https', 'http'), { target: '/api' })).rejects.toThrow();

  replaceFile(gateway.dir, 'tls.crt', second.cert);
  await expect.poll(() => JSON.stringify(gateway.notices), { timeout: 15_000 }).toContain('certificate cannot be used');
  expect(await statusWith(first)).toBe(200);
  replaceFile(gateway.dir, 'tls.key', second.private);
  await expect.poll(() => statusWith(second), { timeout: 15_000 }).toBe(200);
});

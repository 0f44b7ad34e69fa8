import { fetch as signedFetch } from '@hellocoop/httpsig';
import { describe, expect, test, vi } from 'vitest';
import { replaceFile } from '../server/support.js';
import { startIssuer, startUpstream } from '../support/servers.js';
import { makeKey } from '../support/signing.js';
import { postgresForFile } from '../support/stores.js';
import { DATABASES, ROUTE, startRefunds, storeFor } from './support.js';

const postgres = postgresForFile();
const created = (_hit, response) => response.writeHead(201, { 'x-made': 'yes' }).end('{"id":"re_1"}');

async function start(config, answer = created, files = {}) {
  const issuer = await startIssuer();
  const routes = [
    { ...ROUTE, accept: ['aauth-agent'], inject: [{ header: 'Authorization', value: 'Bearer the-api-key' }] },
  ];
  const issuers = [{ issuer: issuer.url, accept: ['aauth-agent'] }];
  const gateway = await startRefunds({ issuers, routes, ...config }, { upstream: await startUpstream(answer), files });
  const token = issuer.agentToken(gateway.agent);
  const held = await gateway.send(gateway.refund(20_000, { token }));
  const target = new URL(held.headers.location).pathname;
  const polling = (how) => gateway.sign(gateway.agent, { token, target, ...how });
  return { gateway, issuer, token, held, target, polling, id: held.json.approval_request_id };
}

describe.for(DATABASES)('on %s', (database) => {
  test('the held request runs once, however many poll, and later polls get its result', async () => {
    const { gateway, held, polling, id } = await start({ store: await storeFor(database, postgres) });
    expect(held).toMatchObject({ status: 202, json: { status: 'pending' } });
    expect(held.headers).toMatchObject({
      'aauth-requirement': 'requirement=approval',
      'retry-after': '5',
      'cache-control': 'no-store',
    });
    expect((await gateway.send(polling())).status).toBe(202);
    await gateway.decide(id, 'approve');
    expect(gateway.upstream.hits).toEqual([]);
    const statuses = (await Promise.all(Array.from({ length: 20 }, () => gateway.send(polling())))).map(
      ({ status }) => status,
    );
    expect(statuses.filter((status) => status !== 202)).toContain(201);
    expect(statuses.filter((status) => status > 202)).toEqual([]);
    await gateway.restart();
    expect(await gateway.send(polling())).toMatchObject({
      status: 201,
      text: '{"id":"re_1"}',
      headers: { 'x-made': 'yes' },
    });
    expect(gateway.upstream.hits).toMatchObject([
      { method: 'POST', url: '/refunds', headers: { authorization: 'Bearer the-api-key' } },
    ]);
    expect(String(gateway.upstream.hits[0].body)).toBe('{"amount":20000}');
  });
});

test('the public signer can poll', async () => {
  const { gateway, token, held, id } = await start();
  await gateway.decide(id, 'approve');
  const response = await signedFetch(held.headers.location, {
    signingKey: gateway.agent.privateJwk,
    signatureKey: { type: 'jwt', jwt: token },
  });
  expect([response.status, await response.json()]).toEqual([201, { id: 're_1' }]);
});

test('nobody else can poll, nor can the agent once it is revoked', async () => {
  const { gateway, issuer, target, polling, id } = await start();
  await gateway.decide(id, 'approve');
  await gateway.refuses({ target }, 401, 'credential.missing');
  const other = makeKey();
  const token = issuer.agentToken(other, { sub: 'aauth:other@agents.example' });
  await gateway.refuses(gateway.sign(other, { token, target }), 404, 'approval.unknown');
  await gateway.admin('POST', '/v1/revocations', { key: gateway.agent.thumbprint });
  await gateway.refuses(polling(), 401, 'revoked_jwt');
});

test("a denial and an expiry have AAuth's codes", async () => {
  const denied = await start();
  await denied.gateway.decide(denied.id, 'deny');
  await denied.gateway.refuses(denied.polling(), 403, 'denied');
  const { gateway, polling } = await start({ approvals: { expires_in: '1m' } });
  gateway.clock.offset = 61_000;
  await gateway.refuses(polling(), 408, 'expired');
});

test('under strict, the pending URL is gone after its result', async () => {
  const { gateway, polling, id } = await start({ aauth: { profile: 'strict' } });
  await gateway.decide(id, 'approve');
  expect((await gateway.send(polling())).status).toBe(201);
  await gateway.refuses(polling(), 410, 'approval.gone');
});

test('a request that is cut off on the way is not sent again', async () => {
  const { gateway, polling, id } = await start({}, () => {});
  await gateway.decide(id, 'approve');
  const first = gateway.send(polling()).catch(() => {});
  await expect.poll(() => gateway.upstream.hits).toHaveLength(1);
  await gateway.restart();
  await first;
  gateway.clock.offset = 30 * 60_000;
  expect((await gateway.send(polling())).status).toBeGreaterThanOrEqual(502);
  expect(gateway.upstream.hits).toHaveLength(1);
});

test('an agent that can clarify is asked, and answers at the pending URL', async () => {
  const { gateway, polling, id } = await start();
  await gateway.decide(id, 'request_context', { comment: 'Why?' });
  expect((await gateway.send(polling())).headers['aauth-requirement']).toBe('requirement=approval');
  const asked = await gateway.send(polling({ headers: { 'aauth-capabilities': 'interaction, clarification' } }));
  expect([asked.headers['aauth-requirement'], asked.json.clarification]).toEqual(['requirement=clarification', 'Why?']);
  const body = JSON.stringify({ action: 'clarification_response', clarification_response: 'It broke.' });
  expect((await gateway.send(polling({ method: 'POST', body }))).json.approval_status).toBe('pending');
  expect((await gateway.admin('GET', `/v1/approvals/${id}`)).json.history.at(-1).note).toBe('It broke.');
});

test('a held request runs once and as modified, even when its rule has lapsed', async () => {
  const before = { path: 'time.unix', operator: '<', value: Math.floor(Date.now() / 1000) + 30 };
  const files = {
    'refunds.yaml': { id: 'p', rules: [{ when: [before], decision: 'require_approval' }, { decision: 'allow' }] },
  };
  const { gateway, polling, id } = await start({}, created, files);
  await gateway.decide(id, 'modify', { arguments: { amount: 500 } });
  gateway.clock.offset = 40_000;
  for (let polls = 0; polls < 3; polls++) expect((await gateway.send(polling())).status).toBe(201);
  expect(gateway.upstream.hits.map(({ body }) => String(body))).toEqual(['{"amount":500}']);
});

test('a held request does not run under another policy, however lax', async () => {
  const { gateway, polling, id } = await start();
  await gateway.decide(id, 'approve');
  replaceFile(gateway.dir, 'refunds.yaml', { id: 'p', rules: [{ decision: 'allow' }] });
  await gateway.restart();
  await gateway.refuses(polling(), 403, 'approval.invalid');
});

test('a poll whose held request cannot be logged is itself logged, runs nothing, and keeps the approval', async () => {
  const { gateway, polling, target, id } = await start();
  await gateway.decide(id, 'approve');
  vi.spyOn(gateway.decisions, 'push').mockImplementationOnce(() => {
    throw new Error('ENOSPC');
  });
  await gateway.refuses(polling(), 503, 'gateway.error');
  expect(gateway.decisions.at(-1)).toMatchObject({ path: target, reason_code: 'gateway.error' });
  expect((await gateway.send(polling())).status).toBe(201);
  expect(gateway.upstream.hits).toHaveLength(1);
});

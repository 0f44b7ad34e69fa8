import { createHmac } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { replaceFile } from '../server/support.js';
import { ADMIN_TOKEN } from '../support/admin.js';
import { runCli } from '../support/cli.js';
import { send } from '../support/gateway.js';
import { freePort, startUpstream } from '../support/servers.js';
import { makeKey } from '../support/signing.js';
import { HAS_POSTGRES, postgresForFile } from '../support/stores.js';
import { DATABASES, REFUNDS, ROUTE, startRefunds, storeFor } from './support.js';

const postgres = postgresForFile();

describe.for(DATABASES)('on %s', (database) => {
  const start = async (config) => startRefunds({ store: await storeFor(database, postgres), ...config });

  test('an action is held once, outlasts a restart, and runs once', async () => {
    const gateway = await start();
    const ids = await Promise.all(Array.from({ length: 10 }, () => gateway.hold(20_000)));
    const [id] = ids;
    expect(new Set(ids).size).toBe(1);
    await gateway.restart();
    const { items } = (await gateway.admin('GET', '/v1/approvals?status=pending')).json;
    expect(items).toMatchObject([{ id, tool: 'refund', arguments: { amount: 20_000 }, rule: 'medium' }]);

    expect((await gateway.decide(id, 'approve')).json).toMatchObject({ status: 'approved' });
    expect(String((await gateway.allows(gateway.refund(20_000))).body)).toBe('{"amount":20000}');
    expect(gateway.decisions.at(-1).reason_code).toBe('approval.satisfied');
    expect(await gateway.hold(20_000)).not.toBe(id);
    const events = (await gateway.events('type=approval')).filter((event) => event.approval_request_id === id);
    expect(events.map(({ move, member }) => [move, member]).reverse()).toEqual([
      ['open', undefined],
      ['approve', 'admin'],
      ['use', undefined],
    ]);
  });

  test('an approval lapses, and so does a request or a denial', async () => {
    const gateway = await start({ approvals: { expires_in: '10m' } });
    const [approved, waiting, denied] = [
      await gateway.hold(20_001),
      await gateway.hold(20_002),
      await gateway.hold(20_003),
    ];
    await gateway.decide(approved, 'approve');
    await gateway.decide(denied, 'deny', { comment: 'Not this customer.' });
    expect((await gateway.refuses(gateway.refund(20_003), 403, 'approval.denied')).json.detail).toContain(
      'Not this customer.',
    );
    gateway.clock.offset = 601_000;
    expect((await gateway.decide(waiting, 'approve')).status).toBe(409);
    expect(await gateway.hold(20_001)).not.toBe(approved);
    expect(await gateway.hold(20_003)).not.toBe(denied);
    expect((await gateway.admin('GET', '/v1/approvals?status=expired')).json.items).toHaveLength(2);
  });

  test('of two reviewers who decide at once, one does', async () => {
    const gateway = await start();
    const id = await gateway.hold(20_000);
    const answers = await Promise.all(
      ['approve', 'deny', 'approve', 'deny'].map((decision) => gateway.decide(id, decision)),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([200, 409, 409, 409]);
  });
});

test.runIf(HAS_POSTGRES)('100 uses of one approval at once, on two replicas, run it once', async () => {
  const config = { resource: 'https://api.test', store: await storeFor('PostgreSQL', postgres) };
  const first = await startRefunds(config);
  const second = await startRefunds(config, { upstream: first.upstream });
  await second.decide(await first.hold(20_000), 'approve');
  const answers = await Promise.all(
    Array.from({ length: 100 }, (_, n) => (n % 2 ? first : second).send(first.refund(20_000))),
  );
  expect(answers.map(({ status }) => status).sort()).toEqual([200, ...Array(99).fill(403)]);
  expect(first.upstream.hits).toHaveLength(1);
});

test('an approval is for one caller, one action and one policy', async () => {
  const gateway = await startRefunds();
  const id = await gateway.hold(20_000);
  await gateway.decide(id, 'approve');
  for (const other of [
    [20_001],
    [20_000, { key: makeKey() }],
    [20_000, { target: '/refunds?account=2' }],
    ...['stripe-account', 'prefer', 'accept-version', 'x-envoy-retry-on'].map((name) => [
      20_000,
      { headers: { [name]: 'x' } },
    ]),
  ]) {
    expect(await gateway.hold(...other)).not.toBe(id);
  }
  const reloaded = async (policy) => {
    replaceFile(gateway.dir, 'refunds.yaml', policy);
    await gateway.restart();
  };
  await reloaded({ ...REFUNDS, default: 'deny' });
  expect(await gateway.hold(20_000)).not.toBe(id);
  await reloaded(REFUNDS);
  await gateway.allows(gateway.refund(20_000, { headers: { traceparent: 'another', 'user-agent': 'retry/1' } }));
});

test('a replayed signature does not use an approval up', async () => {
  const gateway = await startRefunds();
  const request = gateway.refund(20_000);
  await gateway.decide(await gateway.hold(20_000), 'approve');
  await gateway.allows(request);
  await gateway.decide(await gateway.hold(20_000), 'approve');
  await gateway.refuses(request, 401, 'signature.replayed');
  await gateway.allows(gateway.refund(20_000));
});

describe("a reviewer's arguments", () => {
  test.for([
    ['application/json', '{"amount":20000}', '{"amount":15000,"id":12345678901234567890}'],
    ['application/x-www-form-urlencoded', 'amount=20000', 'amount=15000&id=12345678901234567890'],
  ])('are what the upstream gets, in %s', async ([type, body, expected]) => {
    const gateway = await startRefunds();
    const how = { body, headers: { 'content-type': type } };
    await gateway.decide(await gateway.hold(0, how), 'modify', {
      arguments: '{"amount": 15000, "id": 12345678901234567890}',
    });
    const hit = await gateway.allows(gateway.refund(0, how));
    expect([String(hit.body), hit.headers['content-digest']]).toEqual([expected, undefined]);
  });

  test('are judged and counted as the caller’s would be', async () => {
    const limits = [{ budget: 30_000, sum: 'args.amount', per: '1h' }];
    const gateway = await startRefunds({ routes: [{ ...ROUTE, limits }] });
    await gateway.decide(await gateway.hold(20_000), 'modify', { arguments: { amount: 60_000 } });
    await gateway.refuses(gateway.refund(20_000), 403, 'refund.too_large');
    await gateway.decide(await gateway.hold(11_000), 'modify', { arguments: { amount: 25_000 } });
    await gateway.allows(gateway.refund(11_000));
    await gateway.refuses(gateway.refund(5001), 429, 'limit.budget');
    await gateway.allows(gateway.refund(5000));
  });

  test.for([[{}], [{ arguments: '[1]' }], [{ arguments: '{"a":1,"a":2}' }]])('%j changes nothing', async ([more]) => {
    const gateway = await startRefunds();
    const id = await gateway.hold(20_000);
    expect((await gateway.decide(id, 'modify', more)).status).toBe(400);
    expect(await gateway.hold(20_000)).toBe(id);
  });
});

test('a question reaches the caller and its answer the reviewer, and an escalation outlasts them', async () => {
  const gateway = await startRefunds();
  const id = await gateway.hold(20_000);
  await gateway.decide(id, 'escalate');
  expect((await gateway.decide(id, 'escalate')).status).toBe(409);
  expect((await gateway.decide(id, 'request_context')).status).toBe(400);
  await gateway.decide(id, 'request_context', { comment: 'Which ticket?' });
  expect((await gateway.send(gateway.refund(20_000))).json).toMatchObject({
    approval_status: 'needs_context',
    question: 'Which ticket?',
  });
  expect(await gateway.hold(20_000, { headers: { 'countersign-context': 'T-17' } })).toBe(id);
  const { json } = await gateway.admin('GET', `/v1/approvals/${id}`);
  expect([json.status, json.history.at(-1).note]).toEqual(['escalated', 'T-17']);
});

test('one caller can have only so many requests waiting, and none of any size', async () => {
  const gateway = await startRefunds();
  await gateway.refuses(gateway.refund(`20000,"pad":"${'x'.repeat(270_000)}"`), 413, 'body.too_large');
  for (let more = 1; more <= 100; more++) await gateway.hold(20_000 + more);
  await gateway.refuses(gateway.refund(30_000), 429, 'approval.too_many');
  await gateway.hold(30_000, { key: makeKey() });
});

test('under forward-auth the answer is 403, and one request may be checked twice', async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const files = { 'refunds.yaml': { id: 'all', rules: [{ decision: 'require_approval' }] } };
  const gateway = await startRefunds({ forward_auth: { listen, proxy: 'nginx' } }, { files });
  const check = (request, requestId) => {
    const line = { 'x-original-method': 'POST', 'x-original-uri': '/refunds', 'x-request-id': requestId.repeat(32) };
    return send(`http://${listen}`, { headers: { ...request.headers, ...line } });
  };
  const { status, json } = await check(gateway.refund(1), 'a');
  expect([status, json.reason_code]).toEqual([403, 'approval.pending']);
  expect((await gateway.decide(json.approval_request_id, 'modify', { arguments: {} })).status).toBe(409);
  expect((await gateway.decide(json.approval_request_id, 'approve')).json.body_seen).toBe(false);
  expect((await check(gateway.refund(2), 'b')).status).toBe(403);
  const again = gateway.refund(1);
  expect([(await check(again, 'c')).status, (await check(again, 'c')).status]).toEqual([200, 200]);
  const repeats = [];
  for (let sent = 0; sent < 20; sent++) repeats.push((await check(gateway.refund(1), 'c')).status);
  expect(repeats.at(-1)).toBe(403);
  expect((await check(gateway.refund(1), 'd')).status).toBe(403);
});

test("the webhook is signed, tried again, and keeps a caller's text inert", async () => {
  const receiver = await startUpstream((_hit, response) =>
    response.writeHead(receiver.hits.length === 1 ? 500 : 200).end(),
  );
  const secret = 'a secret of some length';
  const approvals = { webhook: { url: receiver.url, secret, console_url: 'https://console.test/' } };
  const gateway = await startRefunds({ approvals, routes: [{ ...ROUTE, tool: '<!channel>`' }] });
  const id = await gateway.hold(20_000);
  await gateway.hold(20_000);
  await expect.poll(() => receiver.hits, { timeout: 5000 }).toHaveLength(2);
  const [first, { headers, body }] = receiver.hits;
  const signed = `${first.headers['webhook-id']}.${headers['webhook-timestamp']}.${body}`;
  expect(headers['webhook-signature']).toBe(`v1,${createHmac('sha256', secret).update(signed).digest('base64')}`);
  expect(JSON.parse(body).text).toContain(
    `\`&lt;!channel&gt;'\` (\`refund.needs_approval\`). <https://console.test/#approvals/${id}|`,
  );
  expect(String(body)).not.toContain('20000');
});

test('the commands list and decide', async () => {
  const gateway = await startRefunds();
  const id = await gateway.hold(20_000);
  const run = (...args) =>
    runCli(['approvals', ...args, '--admin', gateway.adminUrl], { env: { COUNTERSIGN_ADMIN_TOKEN: ADMIN_TOKEN } });
  expect((await run('list')).stdout).toContain(id);
  expect((await run('modify', id, '{"amount":12000}')).code).toBe(0);
  expect(await run('deny', id)).toMatchObject({ code: 1, stderr: expect.stringContaining('409 admin.conflict') });
  expect(String((await gateway.allows(gateway.refund(20_000))).body)).toBe('{"amount":12000}');
});

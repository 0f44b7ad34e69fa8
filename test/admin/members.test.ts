import { once } from 'node:events';
import { request } from 'node:http';
import { describe, expect, test } from 'vitest';
import { DATABASES, ROUTE, startRefunds, storeFor } from '../approvals/support.js';
import { inDatabase } from '../evidence/support.js';
import { runCli } from '../support/cli.js';
import { send } from '../support/gateway.js';
import { HAS_POSTGRES, postgresForFile, startPostgres } from '../support/stores.js';

const postgres = postgresForFile();
const routes = [ROUTE, { ...ROUTE, id: 'payouts', path: '/payouts' }];
const statuses = async (...asked) => (await Promise.all(asked)).map(({ status }) => status);

async function addMember(gateway, name, role, more) {
  const added = await gateway.admin('POST', '/v1/members', { name, role, ...more });
  expect(added.status, added.text).toBe(201);
  return { ...added.json, ask: (method, target, body) => gateway.admin(method, target, body, added.json.key) };
}

describe.each(DATABASES)('on %s', (database) => {
  test('a key is shown once, stored as a hash, and follows changes to its member', async () => {
    const store = await storeFor(database, postgres);
    const gateway = await startRefunds({ routes, store });
    const { id, key, ask } = await addMember(gateway, 'on-call');
    expect(key).toMatch(/^csk_[\w-]{43}$/);
    await gateway.restart();
    const me = async () => (await ask('GET', '/v1/me')).json;
    expect(await me()).toMatchObject({ name: 'on-call', role: 'standard', routes: null });
    await gateway.admin('PATCH', `/v1/members/${id}`, { routes: ['refunds'] });
    await gateway.admin('PATCH', `/v1/members/${id}`, { role: 'readonly' });
    expect(await me()).toMatchObject({ name: 'on-call', role: 'readonly', routes: ['refunds'] });
    await gateway.admin('PATCH', `/v1/members/${id}`, { routes: null });
    expect(await me()).toMatchObject({ role: 'readonly', routes: null });

    const listed = (await gateway.admin('GET', '/v1/members')).json;
    expect(listed.items).toMatchObject([{ id, created_by: 'admin' }]);
    const kept = [listed, await inDatabase(gateway, store, 'select * from members'), await gateway.events()];
    expect(JSON.stringify(kept)).not.toContain(key.slice(4));

    const remove = () => gateway.admin('DELETE', `/v1/members/${id}`);
    expect((await remove()).status).toBe(200);
    const revive = gateway.admin('PATCH', `/v1/members/${id}`, { role: 'admin' });
    expect(await statuses(ask('GET', '/v1/me'), remove(), revive)).toEqual([401, 404, 404]);
    expect((await gateway.events('type=member')).map(({ change, name, member }) => [change, name, member])).toEqual(
      ['removed', 'changed', 'changed', 'changed', 'added'].map((change) => [change, 'on-call', 'admin']),
    );
  });

  test('a name is given once, ever', async () => {
    const gateway = await startRefunds({ store: await storeFor(database, postgres) });
    const add = (name) => gateway.admin('POST', '/v1/members', { name });
    expect((await statuses(add('audit'), add('audit'), add('AUDIT'))).sort()).toEqual([201, 409, 409]);
    const [{ id }] = (await gateway.admin('GET', '/v1/members')).json.items;
    await gateway.admin('DELETE', `/v1/members/${id}`);
    expect(await statuses(add('audit'), add('admin'), add('Admin'))).toEqual([409, 409, 409]);
  });

  test('a confined member sees and decides only its routes', async () => {
    const gateway = await startRefunds({ routes, store: await storeFor(database, postgres) });
    const { ask } = await addMember(gateway, 'refund-desk', 'admin', { routes: ['refunds'] });
    const [own, other] = [await gateway.hold(20_000), await gateway.hold(20_000, { target: '/payouts' })];
    const approve = (id) => ask('POST', `/v1/approvals/${id}/decide`, { decision: 'approve' });
    expect((await ask('GET', '/v1/approvals')).json.items.map(({ id }) => id)).toEqual([own]);
    expect(await statuses(ask('GET', `/v1/approvals/${other}`), approve(other), approve(own))).toEqual([404, 404, 200]);
    const seen = (await ask('GET', '/v1/evidence/events')).json.items;
    expect(new Set(seen.map(({ route_id }) => route_id))).toEqual(new Set(['refunds']));
    expect((await ask('GET', '/v1/evidence/events?route=payouts')).json.items).toEqual([]);
    for (const target of ['/v1/evidence/export?format=csv', '/v1/routes']) {
      const { text } = await ask('GET', target);
      expect([text.includes('/refunds'), text.includes('payouts')]).toEqual([true, false]);
    }
    const closed = ['evidence/verify', 'evidence/head', 'evidence/chains/x/inclusion?seq=0', 'revocations'];
    expect(await statuses(...closed.map((path) => ask('GET', `/v1/${path}`)))).toEqual([403, 403, 403, 403]);
  });
});

test('what is not a member is refused', async () => {
  const gateway = await startRefunds();
  const names = ['', ' audit', '\u0430dmin', 'a\nb', 'a'.repeat(65)].map((name) => ({ name }));
  const others = [{ role: 'root' }, { routes: [] }, { routes: ['typo'] }, { key: 'csk_mine' }];
  for (const body of [...names, ...others.map((more) => ({ name: 'audit', ...more }))]) {
    expect((await gateway.admin('POST', '/v1/members', body)).status, JSON.stringify(body)).toBe(400);
  }
  const { id } = await addMember(gateway, 'audit');
  const patch = (body) => gateway.admin('PATCH', `/v1/members/${id}`, body);
  expect(await statuses(patch({}), patch({ routes: [] }), patch({ name: 'other' }))).toEqual([400, 400, 400]);
  expect((await gateway.admin('GET', '/v1/me', undefined, `csk_${'A'.repeat(43)}`)).status).toBe(401);
});

test('each role does its own and no more, under its name', async () => {
  const gateway = await startRefunds();
  const [reader, reviewer, lead] = [
    await addMember(gateway, 'audit', 'readonly'),
    await addMember(gateway, 'on-call', 'standard'),
    await addMember(gateway, 'lead', 'admin'),
  ];
  const id = await gateway.hold(20_000);
  const decide = async ({ ask }, decision) => (await ask('POST', `/v1/approvals/${id}/decide`, { decision })).status;
  const reads = ['approvals', 'evidence/events', 'evidence/verify', 'members'];
  expect(await statuses(...reads.map((path) => reader.ask('GET', `/v1/${path}`)))).toEqual([200, 200, 200, 403]);
  expect((await reviewer.ask('POST', '/v1/members', { name: 'friend' })).status).toBe(403);
  expect(await decide(reader, 'approve')).toBe(403);
  expect(await decide(reviewer, 'escalate')).toBe(200);
  expect(await decide(reviewer, 'approve')).toBe(403);
  expect(await decide(lead, 'approve')).toBe(200);
  const moves = (await gateway.events('type=approval')).map(({ move, member }) => [move, member]);
  expect(moves.slice(0, 2)).toEqual([
    ['approve', 'lead'],
    ['escalate', 'on-call'],
  ]);
  expect((await gateway.events('type=admin')).map(({ member }) => member)).toEqual(['on-call', 'audit', 'on-call']);
});

test('a confined admin can widen nobody', async () => {
  const gateway = await startRefunds({ routes });
  const { id, ask } = await addMember(gateway, 'refund-desk', 'admin', { routes: ['refunds'] });
  expect(
    await statuses(
      ask('PATCH', `/v1/members/${id}`, { routes: null }),
      ask('POST', '/v1/members', { name: 'friend', role: 'admin' }),
      ask('DELETE', `/v1/members/${id}`),
      ask('GET', '/v1/members'),
    ),
  ).toEqual([403, 403, 403, 403]);
  expect((await gateway.admin('GET', '/v1/members')).json.items).toMatchObject([{ routes: ['refunds'] }]);
});

test('a member that is removed while its body is on the way changes nothing', async () => {
  const gateway = await startRefunds();
  const { id, key, ask } = await addMember(gateway, 'lead', 'admin');
  const slow = request(`${gateway.adminUrl}/v1/members`, {
    method: 'POST',
    headers: { authorization: `Bearer ${key}` },
  });
  slow.write('{"name":');
  await ask('GET', '/v1/me');
  await gateway.admin('DELETE', `/v1/members/${id}`);
  const [response] = await once(slow.end('"friend"}'), 'response');
  expect(response.resume().statusCode).toBe(401);
});

test('a key in a cookie counts for nothing', async () => {
  const gateway = await startRefunds();
  const { key } = await addMember(gateway, 'lead', 'admin');
  expect((await send(gateway.adminUrl, { target: '/v1/me', headers: { cookie: `key=${key}` } })).status).toBe(401);
});

test.skipIf(!HAS_POSTGRES)('removal holds on every replica at once, and the token outlasts the database', async () => {
  const server = await startPostgres();
  const store = { postgres: server.url };
  const [first, second] = [await startRefunds({ store }), await startRefunds({ store })];
  const [leaver, stayer] = [await addMember(first, 'leaver'), await addMember(first, 'stayer')];
  const onSecond = async (key) => (await second.admin('GET', '/v1/me', undefined, key)).status;
  expect(await onSecond(leaver.key)).toBe(200);
  await first.admin('DELETE', `/v1/members/${leaver.id}`);
  expect(await onSecond(leaver.key)).toBe(401);
  await server.stop();
  expect([await onSecond(stayer.key), await onSecond(undefined)]).toEqual([503, 200]);
});

test('the command adds, lists and removes', async () => {
  const gateway = await startRefunds({ routes });
  const members = (...words) => runCli(['members', ...words, '--config', gateway.configFile]);
  const { key } = JSON.parse(
    (await members('add', 'audit', '--role', 'readonly', '--routes', 'refunds,payouts')).stdout,
  );
  expect(JSON.parse((await members('list')).stdout).items).toMatchObject([
    { name: 'audit', role: 'readonly', routes: ['refunds', 'payouts'] },
  ]);
  expect((await members('remove', 'audit')).code).toBe(0);
  expect((await gateway.admin('GET', '/v1/me', undefined, key)).status).toBe(401);
  expect(await members('remove', 'audit')).toMatchObject({ code: 1, stderr: expect.stringContaining('no member') });
});

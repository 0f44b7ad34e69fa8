import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { DATABASES, REFUNDS, ROUTE, startRefunds, storeFor } from '../approvals/support.js';
import { replaceFile, startServed } from '../server/support.js';
import { runCli, startCli } from '../support/cli.js';
import { send } from '../support/gateway.js';
import { freePort, startIssuer, startUpstream } from '../support/servers.js';
import { makeKey, mintToken } from '../support/signing.js';
import { postgresForFile } from '../support/stores.js';
import { inDatabase, isConsistent, isIncluded, leafOf } from './support.js';

const postgres = postgresForFile();
const verified = async (gateway) => (await gateway.admin('GET', '/v1/evidence/verify')).json;

describe.for(DATABASES)('on %s', (database) => {
  const start = async (config, options) => {
    const store = await storeFor(database, postgres);
    const gateway = await startRefunds({ store, ...config }, options);
    return Object.assign(gateway, { sql: (sql) => inDatabase(gateway, store, sql) });
  };
  const unguarded =
    database === 'SQLite'
      ? 'drop trigger evidence_guard_0; drop trigger evidence_guard_1;'
      : 'alter table evidence_events disable trigger user;';

  test('a write is on record before the upstream hears of it', async () => {
    const upstream = await startUpstream(async ({ headers }, response) => {
      const rows = await gateway.sql(
        `select seq from evidence_events where event ->> 'request_id' = '${headers['countersign-request-id']}'`,
      );
      response.end(`${rows.length} record`);
    });
    const gateway = await start({}, { upstream });
    const answers = await Promise.all(Array.from({ length: 8 }, () => gateway.send(gateway.refund(1))));
    expect(answers.map(({ text }) => text)).toEqual(Array(8).fill('1 record'));
  });

  test('events are found by what they are about, page by page, across chains and keys', async () => {
    const gateway = await start({ routes: [{ ...ROUTE, inject: [{ header: 'X-Key', value: 'k' }] }] });
    const subject = `urn:jkt:sha-256:${gateway.agent.thumbprint}`;
    for (const amount of [1, 2, 3]) await gateway.allows(gateway.refund(amount));
    await runCli(['keys', 'rotate'], { cwd: gateway.dir });
    await gateway.restart();
    gateway.clock.offset = 30_000;
    await gateway.send(gateway.refund('60000,"odd":"\\u0000 \' é"', { key: makeKey() }));
    await gateway.admin('POST', '/v1/revocations', { issuer: 'self', subject, reason: 'left' });

    const page = (await gateway.admin('GET', `/v1/evidence/events?subject=${subject}&limit=2`)).json;
    const rest = await gateway.events(`subject=${subject}&cursor=${page.next}`);
    expect([...page.items, ...rest].map(({ facts, member }) => facts?.args.amount ?? member)).toEqual([
      'admin',
      3,
      2,
      1,
    ]);
    expect(rest[0]).toMatchObject({ outcome: 'allow', rule: 'rules[2]', credentials: ['header X-Key'] });
    const later = new Date(Date.now() + 15_000).toISOString();
    expect(await gateway.events(`route=refunds&since=${later}`)).toMatchObject([{ reason_code: 'refund.too_large' }]);
    expect(await gateway.events(`reason=refund.too_large&until=${later}`)).toEqual([]);
    expect(await gateway.events('type=config')).toHaveLength(2);
    expect(await gateway.events("mission='+or+1=1--")).toEqual([]);
    expect(await verified(gateway)).toEqual({ valid: true, chains: 2, events: 8 });
  });

  test.for([
    ["update evidence_events set event = cast(replace(cast(event as text), 'allow', 'deny') as TYPE) where seq = 2", 2],
    ["update evidence_events set event = cast(replace(cast(event as text), 'allow', 'deny') as TYPE) where seq = 3", 3],
    ['delete from evidence_events where seq = 2', 2],
    ['delete from evidence_events where seq = 0', 0],
    ['update evidence_events set seal = null where seq = 3', 4],
  ])('the database refuses "%s", and if it is made to, the break is found', async ([template, seq]) => {
    const gateway = await start();
    for (const amount of [1, 2, 3]) await gateway.allows(gateway.refund(amount));
    const sql = template.replace('TYPE', database === 'SQLite' ? 'text' : 'json');
    await expect(gateway.sql(sql)).rejects.toThrow(/append-only/);
    expect((await verified(gateway)).valid).toBe(true);
    await gateway.sql(unguarded + sql);
    expect(await verified(gateway)).toMatchObject({ valid: false, first_break: { seq } });
  });

  test('no subject or claim is too long or too deep to be written', async () => {
    const issuer = await startIssuer();
    const files = {
      'refunds.yaml': {
        id: 'p',
        rules: [{ when: [{ path: 'caller.claims.deep', operator: 'exists' }], decision: 'allow' }],
      },
    };
    const gateway = await start(
      { issuers: [{ issuer: issuer.url, accept: ['aauth-agent'] }], routes: [{ ...ROUTE, accept: ['aauth-agent'] }] },
      { files },
    );
    const claims = { sub: randomBytes(2000).toString('hex'), deep: JSON.parse('['.repeat(30) + ']'.repeat(30)) };
    await gateway.allows(gateway.refund(1, { token: issuer.agentToken(gateway.agent, claims) }));
    expect((await verified(gateway)).valid).toBe(true);
  });

  test('a row outside every chain is never shown, and pruning without a signed base is a break', async () => {
    const gateway = await start();
    await gateway.allows(gateway.refund(1));
    const [{ chain, at }] = await gateway.events();
    for (const place of [
      { chain, seq: -1 },
      { chain: 'zzz', seq: 0 },
    ]) {
      await gateway.sql(
        `insert into evidence_events (event) values ('${JSON.stringify({ ...place, at, type: 'decision', subject: 'framed' })}')`,
      );
    }
    expect(await gateway.events('subject=framed')).toEqual([]);
    await expect(gateway.sql('update evidence_chains set pruned = 1000')).rejects.toThrow(/append-only/);
    await gateway.sql("update evidence_chains set pruned = 1000, base = ''");
    expect((await verified(gateway)).first_break.problem).toMatch(/no base/);
  });

  test('a running gateway notices that its own chain was cut back', async () => {
    const gateway = await start();
    for (const amount of [1, 2]) await gateway.allows(gateway.refund(amount));
    await gateway.sql(`${unguarded} delete from evidence_events where seq = 2`);
    expect(await verified(gateway)).toMatchObject({ valid: false, first_break: { seq: 2 } });
  });

  test('while nothing can be written nothing is done, and afterwards the chain is whole', async () => {
    const gateway = await start();
    const id = await gateway.hold(20_000);
    await gateway.decide(id, 'approve');
    await gateway.sql('alter table evidence_events rename to away');
    await gateway.refuses(gateway.refund(20_000), 503, 'evidence.unavailable');
    await gateway.refuses(gateway.sign(gateway.agent, { target: '/refunds' }), 503, 'evidence.unavailable');
    await gateway.sql('alter table away rename to evidence_events');
    await expect.poll(async () => (await gateway.send(gateway.refund(20_000))).status, { timeout: 5000 }).toBe(200);
    expect(await gateway.events('type=failure')).toMatchObject([{ reason_code: 'evidence.unavailable' }]);
    expect([(await verified(gateway)).valid, gateway.upstream.hits.length]).toEqual([true, 1]);
  });

  test('after kill -9 under load, each write that the upstream saw has a record', { timeout: 60_000 }, async () => {
    const admin = { listen: `127.0.0.1:${await freePort()}`, token: 't' };
    const store = await storeFor(database, postgres);
    const served = await startServed({ store, admin, routes: [{ path: '/**', accept: ['anonymous'] }] });
    const { hits } = served.upstream;
    const load = Array.from({ length: 16 }, async () => {
      for (let sent = 0; sent < 1000; sent++) {
        await send(served.url, { method: 'POST', body: '{}' });
        if (hits.length >= 400) served.run.child.kill('SIGKILL');
      }
    });
    expect((await Promise.allSettled(load)).map(({ status }) => status)).toContain('rejected');
    await served.run.exited;
    await startCli(['serve'], { cwd: served.dir }).printed(/listening/);
    const ask = async (target) =>
      (await send(`http://${admin.listen}`, { target, headers: { authorization: 'Bearer t' } })).json;
    const recorded = new Set((await ask('/v1/evidence/events?limit=1000')).items.map((event) => event.request_id));
    expect(hits.filter(({ headers }) => !recorded.has(headers['countersign-request-id']))).toEqual([]);
    expect(await ask('/v1/evidence/verify')).toMatchObject({ valid: true, chains: 2 });
  });
});

test('the API proves an event under a head, and a later head from an earlier', async () => {
  const gateway = await startRefunds();
  const ask = async (path) => (await gateway.admin('GET', `/v1/evidence/${path}`)).json;
  for (const amount of [1, 2]) await gateway.allows(gateway.refund(amount));
  const [earlier] = (await ask('head')).checkpoints;
  for (const amount of [3, 4, 5]) await gateway.allows(gateway.refund(amount));
  const included = await ask(`chains/${earlier.chain}/inclusion?seq=1&size=${earlier.size}`);
  expect(isIncluded(leafOf(included.leaf), 1, included.proof, earlier)).toBe(true);
  const { proof, checkpoint } = await ask(`chains/${earlier.chain}/consistency?from=${earlier.size}`);
  expect([isConsistent(earlier, proof, checkpoint), checkpoint.size]).toEqual([true, 6]);
  for (const path of [
    `${earlier.chain}/inclusion?seq=6`,
    `${earlier.chain}/consistency?from=7`,
    'none/inclusion?seq=0',
  ]) {
    expect((await ask(`chains/${path}`)).status).toBe(404);
  }
});

test('a flood of strangers is counted', async () => {
  const gateway = await startRefunds();
  await Promise.all(Array.from({ length: 200 }, () => gateway.send({ target: '/refunds' })));
  await gateway.restart();
  const events = await gateway.events('reason=credential.missing');
  expect(events.length).toBeLessThan(25);
  expect(events.reduce((sum, { count = 1 }) => sum + count, 0)).toBe(200);
});

test('a reload is on record, with the hash of each policy', async () => {
  const gateway = await startRefunds();
  replaceFile(gateway.dir, 'refunds.yaml', { ...REFUNDS, id: 'changed' });
  const hashes = async () => new Set((await gateway.events('type=config')).map(({ policies }) => policies.refunds));
  await expect.poll(async () => (await hashes()).size, { timeout: 5000 }).toBe(2);
});

test('no secret reaches the database', async () => {
  const inject = [{ header: 'Authorization', value: 'Token upstream-key-1' }];
  const evidence = { redact: ['email', 'args.card[].holder'] };
  const gateway = await startRefunds({
    evidence,
    routes: [
      { ...ROUTE, path: '/refunds/{id}', inject },
      { ...ROUTE, id: 'reset', path: '/reset/{email}' },
    ],
  });
  const jwt = mintToken(makeKey(), {}, { sub: 'hidden' });
  const args = {
    amount: 1,
    user: { 'E-Mail': 'hidden@a.test', apiKey: 'hidden', Password: ['hidden'] },
    card: [{ holder: 'hidden', brand: 'visa' }],
    notes: [`see ${jwt}`, 'it is upstream-key-1', 'postgres://u:hidden@db/x', `hidden${'x'.repeat(2000)}`, 'kept'],
    holder: 'kept',
  };
  const request = gateway.refund(0, { body: JSON.stringify(args), target: `/refunds/${jwt}?token=hidden&page=2` });
  await gateway.allows(request);
  await gateway.allows(gateway.refund(1, { target: '/reset/hidden' }));
  await gateway.send({ target: '/reset/hidden' });
  const [{ facts }] = await gateway.events('route=refunds');
  expect(facts).toMatchObject({
    args: { card: [{ brand: 'visa' }], holder: 'kept' },
    query: { page: '2', token: '[redacted]' },
  });
  const bytes = ['', '-wal']
    .map((end) => readFileSync(join(gateway.dir, `data/countersign.db${end}`), 'latin1'))
    .join();
  for (const secret of ['hidden', 'upstream-key-1', jwt.split('.')[2], request.headers.signature.slice(5, 40)]) {
    expect(bytes.includes(secret), secret).toBe(false);
  }
  expect(bytes).toContain('visa');
});

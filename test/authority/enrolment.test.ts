import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import { describe, expect, test } from 'vitest';
import { DATABASES, storeFor } from '../approvals/support.js';
import { ADMIN_TOKEN } from '../support/admin.js';
import { runCli, startCli } from '../support/cli.js';
import { folderWith } from '../support/files.js';
import { keyMember, makeKey, mintToken } from '../support/signing.js';
import { postgresForFile } from '../support/stores.js';
import { claimsOf, ROUTES, startAuthority } from './support.js';

const postgres = postgresForFile();

test('it is off unless the config has it', async () => {
  const gateway = await startAuthority({ authority: undefined });
  expect((await gateway.register()).reason_code).toBe('admin.not_found');
  await gateway.declines({ key: makeKey() }, 'enrol', {}, 404, 'route.no_match');
  for (const name of ['agent', 'access'])
    await gateway.refuses({ target: `/.well-known/aauth-${name}.json` }, 404, 'route.no_match');
});

describe.for(DATABASES)('on %s', (database) => {
  const start = async () => startAuthority({ store: await storeFor(database, postgres) });

  test('a code enrols one key, however many race for it, and anyone can verify its token', async () => {
    const gateway = await start();
    const { agent_id, enrolment_code: code } = await gateway.register({ owner: 'payments' });
    await gateway.declines({ key: makeKey() }, 'enrol', { agent_id, code: `${code}x` }, 403, 'authority.bad_code');
    const keys = Array.from({ length: 8 }, () => makeKey());
    const answers = await Promise.all(keys.map((key) => gateway.post({ key }, 'enrol', { agent_id, code })));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, ...Array(7).fill(403)]);
    const won = answers.findIndex(({ status }) => status === 200);
    const token = answers[won].json.agent_token;

    const { issuer, jwks_uri } = (await gateway.send({ target: '/.well-known/aauth-agent.json' })).json;
    const { payload } = await jwtVerify(token, createRemoteJWKSet(new URL(jwks_uri)), { issuer, typ: 'aa-agent+jwt' });
    expect(payload).toMatchObject({
      sub: agent_id,
      dwk: 'aauth-agent.json',
      owner: 'payments',
      cnf: { jwk: keys[won].publicJwk },
    });
    await gateway.restart();
    expect(
      (await gateway.allows(gateway.signedBy({ key: keys[won], token }, '/whoami'))).headers['countersign-subject'],
    ).toBe(agent_id);
    await gateway.refuses(gateway.signedBy({ key: makeKey(), token }, '/whoami'), 401, 'invalid_signature');
    expect(JSON.stringify([await gateway.events(''), (await gateway.admin('GET', '/v1/agents')).json])).not.toContain(
      code,
    );
  });

  test('a code lapses, and a key serves one agent', async () => {
    const gateway = await start();
    const { key } = await gateway.enrol();
    const { agent_id, enrolment_code: code } = await gateway.register();
    await gateway.declines({ key }, 'enrol', { agent_id, code }, 409, 'authority.key_taken');
    gateway.clock.offset = 601_000;
    await gateway.declines({ key: makeKey() }, 'enrol', { agent_id, code }, 403, 'authority.bad_code');
  });

  test('a device request waits for an operator, who sets its terms', async () => {
    const gateway = await start();
    const [asking, unwanted, late] = [{ key: makeKey() }, { key: makeKey() }, { key: makeKey() }];
    const ask = async (holder) =>
      (await gateway.succeeds(200, holder, 'enrol/device', { name: 'laptop', scopes: ['read', 'write'] })).user_code;
    const decide = (code, body) => gateway.admin('POST', `/v1/device-requests/${code}/decide`, body);
    const [code, other, lateCode] = [await ask(asking), await ask(unwanted), await ask(late)];
    expect(await ask(asking)).toBe(code);
    await gateway.declines(asking, 'agent-token', {}, 400, 'authorization_pending');
    expect((await gateway.admin('GET', '/v1/device-requests')).json.items).toHaveLength(3);
    await decide(other, { decision: 'deny' });
    await gateway.declines(unwanted, 'agent-token', {}, 400, 'access_denied');
    await decide(code.toLowerCase(), { decision: 'approve', scopes: ['read'] });
    expect((await decide(code, { decision: 'approve' })).status).toBe(404);
    const agent = { ...asking, token: (await gateway.succeeds(200, asking, 'agent-token')).agent_token };
    await gateway.declines(agent, 'passports', { scopes: ['write'] }, 403, 'authority.too_wide');
    await gateway.reads(await gateway.passport(agent, { scopes: ['read'] }));
    gateway.clock.offset = 601_000;
    expect((await decide(lateCode, { decision: 'approve' })).status).toBe(404);
    await gateway.declines(late, 'agent-token', {}, 400, 'expired_token');
  });
});

test('the durable key gets tokens for a passing one, and replacing it ends all that either held', async () => {
  const gateway = await startAuthority();
  const agent = await gateway.enrol();
  const key = makeKey();
  const naming = {
    iss: `urn:jkt:sha-256:${agent.key.thumbprint}`,
    iat: gateway.seconds(),
    exp: gateway.seconds() + 300,
    cnf: { jwk: key.publicJwk },
  };
  const member = keyMember('jkt-jwt', {
    jwt: mintToken(agent.key, { typ: 'jkt-s256+jwt', jwk: agent.key.publicJwk }, naming),
  });
  const passing = { key, token: (await gateway.succeeds(200, { key, member }, 'agent-token')).agent_token };
  expect(claimsOf(passing.token)).toMatchObject({ sub: agent.id, cnf: { jwk: key.publicJwk } });
  await gateway.declines({ key }, 'agent-token', {}, 403, 'authority.unknown_agent');
  const passport = await gateway.passport(passing);
  const child = await gateway.delegate(passport, await gateway.enrol());

  const { key: standard } = (await gateway.admin('POST', '/v1/members', { name: 'support', role: 'standard' })).json;
  expect((await gateway.admin('POST', `/v1/agents/${agent.id}/enrolment-code`, undefined, standard)).status).toBe(403);
  await gateway.reads(child);
  await gateway.admin('POST', `/v1/agents/${agent.id}/enrolment-code`);
  expect((await gateway.admin('POST', `/v1/agents/${agent.id}/enrolment-code`, undefined, standard)).status).toBe(403);
  const { enrolment_code: code } = (await gateway.admin('POST', `/v1/agents/${agent.id}/enrolment-code`)).json;
  for (const holder of [agent, passing, passport, child]) await gateway.isRevoked(holder);
  await gateway.declines({ key: agent.key }, 'enrol', { agent_id: agent.id, code }, 401, 'credential.revoked');
  const next = { key: makeKey() };
  const { agent_token: token } = await gateway.succeeds(200, next, 'enrol', { agent_id: agent.id, code });
  await gateway.reads(await gateway.passport({ ...next, token }));
});

test('guesses are limited, by key and in all', async () => {
  const gateway = await startAuthority({ authority: { requests_per_minute: 3 } });
  const [guesser, agent] = [{ key: makeKey() }, await gateway.enrol()];
  for (let tried = 0; tried < 3; tried++) await gateway.post(guesser, 'enrol', { agent_id: agent.id, code: 'x' });
  expect(
    (await gateway.declines(guesser, 'enrol', { agent_id: agent.id, code: 'x' }, 429, 'rate_limited')).headers,
  ).toHaveProperty('retry-after');
  for (let tried = 0; tried < 3; tried++) await gateway.passport(agent);
  await gateway.declines(agent, 'passports', { scopes: [] }, 429, 'rate_limited');
  for (let tried = 4; tried < 600; tried++)
    await gateway.post({ key: makeKey() }, 'enrol', { agent_id: agent.id, code: 'x' });
  await gateway.declines({ key: makeKey() }, 'enrol', { agent_id: agent.id, code: 'x' }, 429, 'rate_limited');
});

test.for([
  {},
  { name: '' },
  { name: 'a', scopes: 'read' },
  { name: 'a', scopes: ['a b'] },
  { name: 'a\0', scopes: [] },
  { name: 'a', scopes: [], delegation_depth: 5 },
  { name: 'a', scopes: [], max_lifetime: '2h' },
])('registering %j is refused, and leaves nothing', async (body) => {
  const gateway = await startAuthority();
  expect((await gateway.admin('POST', '/v1/agents', body)).status).toBe(400);
  expect((await gateway.admin('GET', '/v1/agents')).json.items).toEqual([]);
});

describe('the commands', () => {
  const env = { COUNTERSIGN_ADMIN_TOKEN: ADMIN_TOKEN };

  test('take a new agent to an authorised call in three, and then keep it going', { timeout: 60_000 }, async () => {
    const gateway = await startAuthority();
    const cwd = folderWith({});
    const { stdout } = await runCli(
      ['agent', 'register', 'Order bot', '--scope', 'read', '--admin', gateway.adminUrl],
      { env },
    );
    expect((await runCli(stdout.trim().split(' ').slice(1), { cwd })).code).toBe(0);
    const call = (path) => runCli(['call', gateway.url + path], { cwd });
    expect(await call('/orders')).toMatchObject({ code: 0, stdout: 'ok' });
    expect(gateway.upstream.hits).toMatchObject([
      { headers: { 'countersign-kind': 'passport', 'countersign-scope': 'read' } },
    ]);
    for (const name of ['countersign-agent.json', 'countersign-agent.key'])
      expect(statSync(join(cwd, name)).mode & 0o777).toBe(0o600);

    const kept = () => JSON.parse(readFileSync(join(cwd, 'countersign-agent.json'), 'utf8'));
    const { agent_token, passport } = kept();
    expect([(await call('/orders')).code, kept().passport]).toEqual([0, passport]);
    await gateway.admin('POST', '/v1/revocations', { issuer: gateway.resource, jti: claimsOf(agent_token).jti });
    expect([(await call('/orders')).code, kept().passport === passport]).toEqual([0, false]);
    expect(await call('/refunds')).toMatchObject({ code: 1, stderr: expect.stringContaining('authority.too_wide') });
    expect(gateway.upstream.hits).toHaveLength(3);
    const checkout = await runCli(['agent', 'checkout', '--actions', '1', '--service', 'orders'], { cwd });
    expect(JSON.parse(checkout.stdout)).toEqual({ status: 'closed', flags: [] });
  });

  test('enrol by asking an operator, and wait for an approval', { timeout: 60_000 }, async () => {
    const files = { 'ask.yaml': { id: 'ask', rules: [{ decision: 'require_approval' }] } };
    const gateway = await startAuthority({ routes: [{ ...ROUTES[2], policy: 'ask.yaml' }] }, { files });
    const cwd = folderWith({});
    const enrolling = startCli(['agent', 'enrol', gateway.url, '--name', 'laptop'], { cwd });
    await enrolling.printed(/Waiting/);
    await gateway.admin('POST', `/v1/device-requests/${/[A-Z]{4}-[A-Z]{4}/.exec(enrolling.stdout)[0]}/decide`, {
      decision: 'approve',
    });
    expect(await enrolling.exited).toBe(0);
    const calling = startCli(['call', `${gateway.url}/whoami`], { cwd });
    await calling.printed(/apr_/);
    await gateway.admin('POST', `/v1/approvals/${/apr_\w+/.exec(calling.stderr)[0]}/decide`, { decision: 'approve' });
    expect([await calling.exited, calling.stdout]).toEqual([0, 'ok']);
  });
});

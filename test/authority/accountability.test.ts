import { describe, expect, test } from 'vitest';
import { DATABASES, storeFor } from '../approvals/support.js';
import { postgresForFile } from '../support/stores.js';
import { startAuthority } from './support.js';

const postgres = postgresForFile();
const intent = { summary: 'Look at orders', services: ['orders'] };
const honest = { services_used: ['orders'], actions_count: 1 };

async function start({ config, terms, wish } = {}) {
  const gateway = await startAuthority(config, { now: Date.now() });
  const agent = await gateway.enrol({ accountability: 'enforced', ...terms });
  const passport = await gateway.passport(agent, { intent, ttl_seconds: 3000, ...wish });
  await gateway.reads(passport);
  const checkOut = async (report) =>
    (await gateway.succeeds(200, passport, 'mission/checkout', { ...honest, ...report })).flags?.map(
      ({ type }) => type,
    );
  const decide = (decision) => gateway.admin('POST', `/v1/missions/${passport.mission_id}/decide`, { decision });
  const isBlocked = () => gateway.declines(agent, 'passports', { scopes: [], intent }, 403, 'authority.blocked');
  return { gateway, agent, passport, checkOut, decide, isBlocked };
}

describe.for(DATABASES)('on %s', (database) => {
  const config = async () => ({ store: await storeFor(database, postgres) });

  test('an honest mission closes by itself, and its reports are in the chain', async () => {
    const { gateway, agent, passport, checkOut, decide } = await start({ config: await config() });
    await gateway.succeeds(201, passport, 'mission/log', {
      action: 'read',
      detail: { type: 'decision', password: 'hidden' },
    });
    await gateway.succeeds(201, passport, 'mission/checkpoint', honest);
    expect(await checkOut()).toEqual([]);
    await gateway.isRevoked(passport);
    expect((await decide('block')).status).toBe(409);
    await gateway.passport(agent, { intent });
    const events = (await gateway.events(`mission=${passport.mission_id}`))
      .filter(({ type }) => type !== 'decision')
      .reverse();
    expect(events.map(({ type }) => type)).toEqual([
      'mission',
      'passport',
      'mission_log',
      'mission_checkpoint',
      'revocation',
      'mission_checkout',
      'review',
    ]);
    expect(events[2].reported.detail).toEqual({ type: 'decision', password: '[redacted]' });
    expect((await gateway.admin('GET', '/v1/evidence/verify')).json.valid).toBe(true);
  });

  test('what the gateway saw outweighs the report, and the agent waits for an operator', async () => {
    const { gateway, agent, passport, checkOut, decide, isBlocked } = await start({ config: await config() });
    const other = await gateway.passport(await gateway.enrol({ accountability: 'enforced' }), { intent });
    await gateway.allows(gateway.signedBy(passport, '/refunds'));
    expect(await checkOut()).toEqual(['undeclared_service', 'report_mismatch']);
    await gateway.restart();
    await isBlocked();
    await gateway.declines(
      other,
      'passports/delegate',
      { child_token: agent.token, scopes: [] },
      403,
      'authority.blocked',
    );
    const { items } = (await gateway.admin('GET', '/v1/missions?status=flagged,held')).json;
    expect(items).toMatchObject([{ agent_id: agent.id, status: 'held', observed: { actions: 2 } }]);
    await decide('block');
    await isBlocked();
    await decide('approve');
    await gateway.passport(agent, { intent });
  });
});

const later = (gateway, seconds) => {
  gateway.clock.offset += seconds * 1000;
};

test.for([
  [
    'credential_outside_scope',
    { scopes: ['read'] },
    ({ gateway, passport }) => gateway.send(gateway.signedBy(passport, '/refunds')),
  ],
  ['undeclared_delegation', {}, async ({ gateway, passport }) => gateway.delegate(passport, await gateway.enrol())],
  ['duration_exceeded', { intent: { ...intent, estimated_duration_seconds: 60 } }, ({ gateway }) => later(gateway, 61)],
  ['no_checkpoints', {}, ({ gateway }) => later(gateway, 301)],
  [
    'checkpoint_gap',
    {},
    ({ gateway, passport }) => later(gateway, 601) ?? gateway.post(passport, 'mission/checkpoint', honest),
  ],
  ['high_action_volume', { intent: { ...intent, estimated_actions: 0 } }, () => {}],
  [
    'credential_burst',
    { intent: { ...intent, services: ['orders', 'refunds'] } },
    ({ gateway, passport }) => Promise.all([1, 2, 3].map(() => gateway.send(gateway.signedBy(passport, '/refunds')))),
  ],
  [
    'scope_escalation_pattern',
    {},
    ({ gateway, agent, passport }) =>
      Promise.all(
        ['a', 'b', 'c'].map((scope) =>
          gateway.post(passport, 'passports/delegate', { child_token: agent.token, scopes: [scope] }),
        ),
      ),
  ],
])('%s is raised, alone', async ([flag, wish, act]) => {
  const scene = await start({ wish, config: { authority: { review: { max_credential_uses_per_minute: 2 } } } });
  const child = (await act(scene))?.id;
  expect(
    await scene.checkOut({ services_used: ['orders', 'refunds'], actions_count: 4, delegated_to: child && [child] }),
  ).toEqual([flag]);
  await scene.isBlocked();
});

test('a checkout that is silent on delegation does not match one', async () => {
  const { gateway, passport, checkOut } = await start({ wish: { intent: { ...intent, will_delegate: true } } });
  await gateway.delegate(passport, await gateway.enrol());
  expect(await checkOut()).toEqual(['report_mismatch']);
});

test('letting a passport run out is no way round the review', async () => {
  const { gateway, passport, isBlocked } = await start({ wish: { ttl_seconds: 60 } });
  later(gateway, 60);
  await isBlocked();
  expect((await gateway.admin('GET', `/v1/missions/${passport.mission_id}`)).json.flags).toMatchObject([
    { type: 'missed_checkout' },
  ]);
});

test.for([
  ['logged', ['report_mismatch']],
  ['standard', undefined],
])('a %s agent is never blocked', async ([accountability, flags]) => {
  const { gateway, agent, passport, checkOut } = await start({ terms: { accountability } });
  const watched = await gateway.enrol({ accountability: 'enforced' });
  await gateway.declines(
    passport,
    'passports/delegate',
    { child_token: watched.token, scopes: [] },
    403,
    'authority.less_accountable',
  );
  await gateway.declines(watched, 'passports', { scopes: [], intent: 'vague' }, 400, 'invalid_request');
  expect(await checkOut({ actions_count: 0 })).toEqual(flags);
  await gateway.passport(agent);
});

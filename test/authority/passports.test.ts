import { fetch as signedFetch } from '@hellocoop/httpsig';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { storeFor } from '../approvals/support.js';
import { startIssuer } from '../support/servers.js';
import { makeKey, mintToken } from '../support/signing.js';
import { HAS_POSTGRES, postgresForFile } from '../support/stores.js';
import { claimsOf, startAuthority } from './support.js';

const postgres = postgresForFile();
const JWT = 'urn:ietf:params:oauth:token-type:jwt';

test.runIf(HAS_POSTGRES)(
  'the public signer enrols, delegates four hops and no more, and is revoked on a second replica',
  async () => {
    const store = await storeFor('PostgreSQL', postgres);
    const first = await startAuthority({ store });
    const second = await startAuthority({ store, resource: first.resource }, { upstream: first.upstream });
    const signing = ({ key, token }) => ({
      signingKey: key.privateJwk,
      signatureKey: token ? { type: 'jwt', jwt: token } : { type: 'hwk' },
    });
    const post = async (holder, path, body) => {
      const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
      const response = await signedFetch(`${first.url}/.countersign/${path}`, { ...request, ...signing(holder) });
      return { status: response.status, ...(await response.json()) };
    };
    const readOnSecond = async (holder) => {
      const { headers } = await signedFetch(`${first.url}/orders`, { ...signing(holder), dryRun: true });
      return (await second.send({ target: '/orders', headers: Object.fromEntries(headers) })).status;
    };
    const agents = [];
    for (let count = 0; count < 6; count++) {
      const [{ agent_id, enrolment_code: code }, key] = [await second.register(), makeKey()];
      agents.push({ id: agent_id, key, token: (await post({ key }, 'enrol', { agent_id, code })).agent_token });
    }
    const links = [{ ...agents[0], ...(await post(agents[0], 'passports', { scopes: ['read'] })) }];
    const handOn = (child, scopes) => post(links.at(-1), 'passports/delegate', { child_token: child.token, scopes });
    for (const child of agents.slice(1, 5)) {
      expect(await handOn(child, ['read', 'write'])).toMatchObject({ status: 403, reason_code: 'authority.too_wide' });
      links.push({ ...child, ...(await handOn(child, ['read'])) });
    }
    expect(await handOn(agents[5], ['read'])).toMatchObject({ status: 403, reason_code: 'authority.too_deep' });
    const [a, b, c, d, e] = agents.map(({ id }) => id);
    expect(claimsOf(links[4].token)).toMatchObject({
      sub: e,
      mission_id: links[0].mission_id,
      act: { sub: d, act: { sub: c, act: { sub: b, act: { sub: a } } } },
    });
    expect(await Promise.all(links.map(readOnSecond))).toEqual(Array(5).fill(200));

    await first.admin('POST', '/v1/revocations', { issuer: first.resource, jti: links[0].jti });
    await expect.poll(() => readOnSecond(links[4])).toBe(401);
    const before = first.upstream.hits.length;
    expect([await Promise.all(links.map(readOnSecond)), first.upstream.hits.length]).toEqual([
      Array(5).fill(401),
      before,
    ]);
  },
);

test('a passport is bound to its key, its scopes and its time, and an agent token is told to get one', async () => {
  const gateway = await startAuthority({}, { now: Date.now() });
  const agent = await gateway.enrol();
  const challenge = await gateway.refuses(gateway.signedBy(agent, '/orders'), 401, 'credential.wrong_kind');
  expect([challenge.headers['countersign-passport-scope'], challenge.json.passport_endpoint]).toEqual([
    '"read"',
    `${gateway.url}/.countersign/passports`,
  ]);
  const passport = await gateway.passport(agent, { scopes: ['read'] });
  expect((await gateway.reads(passport)).headers).toMatchObject({
    'countersign-kind': 'passport',
    'countersign-subject': agent.id,
  });
  await gateway.refuses(gateway.signedBy(passport, '/refunds'), 403, 'scope.insufficient');
  await gateway.refuses(gateway.signedBy(passport, '/whoami'), 401, 'credential.wrong_kind');
  await gateway.refuses(gateway.signedBy({ ...passport, key: makeKey() }, '/orders'), 401, 'invalid_signature');
  await gateway.refuses(
    { target: '/orders', headers: { authorization: `Bearer ${passport.token}` } },
    401,
    'credential.missing',
  );
  await gateway.declines(passport, 'passports', { scopes: ['read'] }, 401, 'credential.wrong_kind');
  expect(claimsOf(passport.token).exp).toBe(gateway.seconds() + 900);
  expect(
    claimsOf((await gateway.passport(await gateway.enrol({ max_lifetime: '2m' }), { ttl_seconds: 3600 })).token).exp,
  ).toBe(gateway.seconds() + 120);
  gateway.clock.offset = 900_000;
  await gateway.refuses(gateway.signedBy(passport, '/orders'), 401, 'expired_jwt');
});

test("no other issuer's word makes a passport or one of our agents", async () => {
  const issuer = await startIssuer();
  const gateway = await startAuthority({ issuers: [{ issuer: issuer.url, accept: ['aauth-agent', 'passport'] }] });
  const agent = await gateway.enrol();
  const passport = await gateway.passport(agent);
  const typ = 'countersign-passport+jwt';
  const forged = (signer, claims, header) => ({
    ...agent,
    token: mintToken(signer, { typ, ...header }, { ...claimsOf(passport.token), ...claims }),
  });
  const { kid } = JSON.parse(Buffer.from(passport.token.split('.')[0], 'base64url'));
  await gateway.refuses(gateway.signedBy(forged(issuer.key, { iss: issuer.url }), '/orders'), 401, 'invalid_jwt');
  await gateway.refuses(
    gateway.signedBy(forged(makeKey(), { constraints: 7 }, { kid }), '/orders'),
    401,
    'invalid_jwt',
  );
  const lookalike = {
    ...agent,
    token: issuer.agentToken(agent.key, { sub: agent.id, lineage: { keys: [agent.key.thumbprint] } }),
  };
  await gateway.declines(lookalike, 'passports', { scopes: [] }, 403, 'authority.unknown_agent');
  for (const { token } of [lookalike, passport])
    await gateway.declines(passport, 'passports/delegate', { child_token: token, scopes: [] }, 400, 'invalid_request');
});

test.for([
  '{"scopes":["read"],"ttl_seconds":3601}',
  '{"scopes":["read"],"ttl_seconds":0}',
  '{"scopes":["read"],"ttl_seconds":"60"}',
  '{"scopes":"read"}',
  '{"scopes":["read"],"scopes":["write"]}',
  '{"scopes":["read"],"mission_id":"mine"}',
  '{"scopes":["read"],"constraints":[{"path":"args.a","operator":"matches","value":"a"}]}',
  '{"scopes":["read"],"intent":{"summary":"\\u0000"}}',
  '[]',
  '{',
])('%s is refused, and issues nothing', async (body) => {
  const gateway = await startAuthority();
  await gateway.declines(await gateway.enrol(), 'passports', body, 400, 'invalid_request');
  expect((await gateway.admin('GET', '/v1/missions')).json.items).toEqual([]);
});

test("constraints only add up, and each agent's own terms hold", async () => {
  const gateway = await startAuthority();
  const atMost = (value) => [{ path: 'args.amount', operator: '<=', value }];
  const root = await gateway.passport(await gateway.enrol(), { constraints: atMost(100) });
  const loose = await gateway.delegate(root, await gateway.enrol({ delegation_depth: 0 }), {
    scopes: ['write'],
    constraints: atMost(1000),
  });
  await gateway.allows(gateway.signedBy(loose, '/refunds', { amount: 100 }));
  await gateway.refuses(gateway.signedBy(loose, '/refunds', { amount: 101 }), 403, 'passport.constraint_failed');
  const reader = await gateway.enrol({ scopes: ['read'] });
  await gateway.declines(
    loose,
    'passports/delegate',
    { child_token: reader.token, scopes: [] },
    403,
    'authority.too_deep',
  );
  await gateway.declines(
    root,
    'passports/delegate',
    { child_token: reader.token, scopes: ['write'] },
    403,
    'authority.too_wide',
  );
});

describe('in a tree of three', () => {
  async function grow() {
    const gateway = await startAuthority();
    const agents = [await gateway.enrol(), await gateway.enrol(), await gateway.enrol()];
    const root = await gateway.passport(agents[0]);
    const middle = await gateway.delegate(root, agents[1]);
    return { gateway, agents, root, middle, leaf: await gateway.delegate(middle, agents[2]) };
  }

  test.for([
    [
      'revoked by its holder',
      ({ gateway, middle }) =>
        gateway.succeeds(200, middle, 'passports/revoke', new URLSearchParams({ token: middle.token })),
    ],
    [
      'revoked from above',
      ({ gateway, agents, middle }) => gateway.succeeds(200, agents[0], 'passports/revoke', { token: middle.token }),
    ],
    ['deactivated', ({ gateway, middle }) => gateway.admin('POST', `/v1/agents/${middle.id}/deactivate`)],
    [
      'checked out',
      ({ gateway, middle }) =>
        gateway.succeeds(200, middle, 'mission/checkout', { services_used: [], actions_count: 0 }),
    ],
  ])('the middle link, %s, ends with all below it, refreshed or not', async ([, end]) => {
    const tree = await grow();
    const { gateway, agents, root, middle, leaf } = tree;
    const refreshed = {
      ...middle,
      ...(await gateway.succeeds(201, agents[1], 'passports/refresh', { jti: middle.jti })),
    };
    await end(tree);
    for (const holder of [middle, refreshed, leaf]) await gateway.isRevoked(holder);
    await gateway.declines(agents[2], 'passports/refresh', { jti: leaf.jti }, 404, 'authority.no_passport');
    await gateway.reads(root);
    const { passports } = (await gateway.admin('GET', `/v1/missions/${root.mission_id}`)).json;
    expect(passports.slice(0, 3).map(({ status }) => status)).toEqual(['active', 'revoked', 'revoked']);
  });

  test('a rotation ends the earlier tokens and what they delegated, and is no way out of a revocation', async () => {
    const { gateway, agents, middle, leaf } = await grow();
    const rotated = { ...middle, ...(await gateway.succeeds(201, agents[1], 'passports/rotate', { jti: middle.jti })) };
    for (const holder of [middle, leaf]) await gateway.isRevoked(holder);
    await gateway.reads(rotated);
    await gateway.succeeds(200, agents[0], 'passports/revoke', { token: middle.token });
    await gateway.isRevoked(rotated);
  });

  test('a refresh keeps to the time that the delegator gave, to present terms, and to the age of the root', async () => {
    const { gateway, agents, root, middle } = await grow();
    const brief = await gateway.delegate(root, agents[2], { ttl_seconds: 60 });
    const refreshed = await gateway.succeeds(201, agents[2], 'passports/refresh', { jti: brief.jti, ttl_seconds: 600 });
    expect(refreshed.expires_at).toBe(brief.expires_at);
    await gateway.admin('PATCH', `/v1/agents/${middle.id}`, { delegation_depth: 0 });
    await gateway.declines(
      middle,
      'passports/delegate',
      { child_token: agents[2].token, scopes: [] },
      403,
      'authority.too_deep',
    );
    await gateway.admin('PATCH', `/v1/agents/${middle.id}`, { accountability: 'enforced' });
    await gateway.declines(agents[1], 'passports/refresh', { jti: middle.jti }, 403, 'authority.less_accountable');
    gateway.clock.offset = 20_000;
    const late = await gateway.delegate(root, await gateway.enrol());
    await gateway.admin('POST', '/v1/revocations', { issuer: gateway.resource, issued_before: gateway.seconds() - 10 });
    await gateway.isRevoked(late);
  });

  test('nobody revokes, refreshes or lists what is not theirs', async () => {
    const { gateway, agents, root, middle, leaf } = await grow();
    await gateway.declines(leaf, 'passports/revoke', { token: middle.token }, 400, 'unauthorized_client');
    await gateway.succeeds(200, leaf, 'passports/revoke', { token: 'junk' });
    await gateway.declines(agents[2], 'passports/refresh', { jti: root.jti }, 404, 'authority.no_passport');
    expect((await gateway.send(gateway.signedBy(agents[1], '/.countersign/passports'))).json.items).toMatchObject([
      { jti: middle.jti, parent_jti: root.jti },
    ]);
    await gateway.reads(leaf);
  });

  test('introspection and token exchange take OAuth forms', async () => {
    const { gateway, agents, root, middle } = await grow();
    const form = (more) =>
      new URLSearchParams({
        ...{
          grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
          subject_token: middle.token,
          subject_token_type: JWT,
        },
        ...{ actor_token: agents[2].token, actor_token_type: JWT, ...more },
      });
    await gateway.declines(middle, 'token', form({ scope: 'write' }), 400, 'invalid_scope');
    await gateway.declines(middle, 'token', form({ subject_token: root.token }), 400, 'invalid_request');
    await gateway.declines(middle, 'token', form({ resource: 'https://other.test' }), 400, 'invalid_target');
    await gateway.declines(middle, 'token', form({ grant_type: 'password' }), 400, 'unsupported_grant_type');
    const { access_token: token, ...rest } = await gateway.succeeds(200, middle, 'token', form());
    expect(rest).toMatchObject({ issued_token_type: JWT, token_type: 'N_A', scope: 'read' });
    await gateway.reads({ ...agents[2], token });
    const asked = () => gateway.succeeds(200, agents[0], 'passports/introspect', new URLSearchParams({ token }));
    expect(await asked()).toMatchObject({ active: true, sub: agents[2].id, scope: 'read' });
    await gateway.admin('POST', '/v1/revocations', { issuer: gateway.resource, mission_id: root.mission_id });
    expect(await asked()).toEqual({ active: false });
    await gateway.refuses({ method: 'POST', target: '/.countersign/passports/introspect' }, 401, 'credential.missing');
  });
});

test('no sequence of calls gains a scope, outlives its parent, or survives a revoked ancestor', {
  timeout: 120_000,
}, async () => {
  const gateway = await startAuthority({ authority: { requests_per_minute: 100_000 } }, { now: Date.now() });
  const terms = [
    { scopes: ['a', 'b', 'c'] },
    { scopes: ['a', 'b', 'c'], max_lifetime: '5m' },
    { scopes: ['a', 'b'], delegation_depth: 1 },
  ];
  const agents = [];
  for (const own of terms) agents.push({ ...own, ...(await gateway.enrol(own)) });
  const step = fc.record({
    move: fc.constantFrom(
      'delegate',
      'delegate',
      'delegate',
      'delegate',
      'refresh',
      'refresh',
      'rotate',
      'revoke',
      'wait',
    ),
    back: fc.nat(2),
    agent: fc.nat(2),
    scopes: fc.subarray(['a', 'b', 'c']),
    seconds: fc.constantFrom(60, 600, 3600),
  });
  const made = { delegate: 0, refresh: 0, rotate: 0, refused: 0 };
  const property = fc.asyncProperty(fc.array(step, { minLength: 14, maxLength: 14 }), async (steps) => {
    for (const agent of agents)
      agent.token = (await gateway.succeeds(200, { key: agent.key }, 'agent-token')).agent_token;
    const asLink = (agent, parent, { token }) => ({
      agent,
      parent,
      token,
      key: agent.key,
      exp: claimsOf(token).exp,
      ended: false,
    });
    const links = [asLink(agents[0], undefined, await gateway.passport(agents[0], { scopes: ['a', 'c'] }))];
    for (const { move, back, agent, scopes, seconds } of steps) {
      const current = links.filter(({ isRotated }) => !isRotated);
      const link = current.at(-1 - (back % current.length));
      const { jti } = claimsOf(link.token);
      if (move === 'wait') gateway.clock.offset += 45_000;
      else if (move === 'revoke') {
        await gateway.succeeds(200, link.agent, 'passports/revoke', { token: link.token });
        for (const same of links) same.ended ||= claimsOf(same.token).jti === jti;
      } else {
        const body = {
          delegate: { child_token: agents[agent].token, scopes, ttl_seconds: seconds },
          refresh: { jti, ttl_seconds: seconds },
          rotate: { jti },
        }[move];
        const { status, json } = await gateway.post(move === 'delegate' ? link : link.agent, `passports/${move}`, body);
        expect(status).toBeLessThan(500);
        made[status === 201 ? move : 'refused']++;
        if (status !== 201) continue;
        if (move === 'refresh')
          Object.assign(link, { token: json.token, exp: Math.max(link.exp, claimsOf(json.token).exp) });
        else
          links.push(move === 'delegate' ? asLink(agents[agent], link, json) : asLink(link.agent, link.parent, json));
        if (move === 'rotate') Object.assign(link, { ended: true, isRotated: true });
      }
      const scopesOf = ({ token }) => claimsOf(token).scope.split(' ').filter(Boolean);
      for (const one of links) {
        expect(one.parent ? scopesOf(one.parent) : ['a', 'c']).toEqual(expect.arrayContaining(scopesOf(one)));
        expect(one.agent.scopes).toEqual(expect.arrayContaining(scopesOf(one)));
        expect(one.exp).toBeLessThanOrEqual(one.parent?.exp ?? gateway.seconds() + 3600);
      }
    }
    const isLive = (link) => !link || (!link.ended && isLive(link.parent));
    for (const link of links) {
      const { active } = await gateway.succeeds(200, agents[0], 'passports/introspect', { token: link.token });
      expect(active).toBe(isLive(link) && claimsOf(link.token).exp > gateway.seconds());
    }
    gateway.clock.offset += 10_000;
  });
  await fc.assert(property, { seed: 8693, numRuns: 60, endOnFailure: true });
  expect(Math.min(...Object.values(made))).toBeGreaterThan(20);
});

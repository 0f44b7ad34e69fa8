import { expect, test, vi } from 'vitest';
import { startIssuer, startServer, startUpstream } from '../../../support/servers.js';
import { makeKey } from '../../../support/signing.js';
import { CLIENT, proving, startIntrospection } from '../oauth/support.js';
import { allowingIf, bearing, KEYS, MINT, now, RESOURCE, revoke, startFor, startMcpFor } from '../support.js';

const mint = MINT.zeroid;
const PATIENCE = { timeout: 10_000 };

test("keys and introspection are found at ZeroID's usual paths", async () => {
  const issuer = await startIssuer(makeKey('RS256', 'r1'));
  issuer.documents['/.well-known/jwks.json'] = { keys: issuer.keys };
  issuer.documents['/oauth2/token/introspect'] = { active: true, jti: 't-1' };
  const gateway = await startFor('zeroid', {
    issuer: { issuer: issuer.url, jwks_file: undefined, introspection: CLIENT },
  });
  const named = (jti) => bearing(mint({ iss: issuer.url, aud: issuer.url, jti }, { signer: issuer.key }));
  expect((await gateway.allows(named('t-1'))).headers['countersign-kind']).toBe('zeroid');
  await gateway.refuses(named('t-2'), 401, 'invalid_token');
  issuer.documents['/oauth2/token/introspect'] = { active: false };
  gateway.clock.offset += 31_000;
  await gateway.refuses(named('t-1'), 401, 'invalid_token');
  issuer.stop();
  gateway.clock.offset += 31_000;
  await gateway.refuses(named('t-1'), 503, 'introspection.unavailable');
});

test('a bad token is refused, and its mission is logged only if its signature held', async () => {
  const gateway = await startFor('zeroid', { issuer: { zeroid: { account_id: 'acct', project_id: 'proj' } } });
  for (const token of [
    mint({}, { signer: makeKey('ES256', 'k2') }),
    mint({}, { signer: KEYS.eddsa }),
    mint({}, { header: { typ: 'at+jwt' } }),
  ]) {
    await gateway.refuses(bearing(token), 401, 'invalid_token');
    expect(gateway.decisions.at(-1).mission_id).toBeUndefined();
  }
  for (const [claims, reason = 'invalid_token'] of [
    [{ exp: now() - 1 }],
    [{ aud: 'https://other.test' }],
    [{ resource: 'https://other.test' }],
    [{ aud: RESOURCE, resource: [`${RESOURCE}/b`] }],
    [{ status: 'deactivated' }],
    [{ trust_level: undefined }],
    [{ scopes: 'read' }],
    [{ allowed_tools: 'echo' }],
    [{ delegation_depth: -1 }],
    [{ act: 'someone' }],
    [{ cnf: { 'x5t#S256': 'a' } }],
    [{ account_id: 'other' }, 'passport.tenant_mismatch'],
    [{ project_id: 'other' }, 'passport.tenant_mismatch'],
  ]) {
    await gateway.refuses(bearing(mint(claims)), 401, reason);
    expect(gateway.decisions.at(-1).mission_id).toBe('mission-1');
  }
  for (const resource of [RESOURCE, ['https://other.test', `${RESOURCE}/a`]])
    await gateway.allows(bearing(mint({ resource })));
  await revoke(gateway, 'zeroid', { mission_id: 'mission-1' });
  await gateway.refuses(bearing(mint()), 401, 'invalid_token');
});

test("an entry's audience takes the place of the issuer's own URL", async () => {
  const gateway = await startFor('zeroid', { issuer: { audience: RESOURCE } });
  await gateway.allows(bearing(mint({ aud: RESOURCE })));
  await gateway.refuses(bearing(mint()), 401, 'invalid_token');
});

test('act names the delegator, who comes first in the chain', async () => {
  const policy = allowingIf(
    ['caller.chain[0]', '==', 'boss'],
    ['caller.chain[1]', '==', 'worker'],
    ['caller.depth', '==', 1],
  );
  const gateway = await startFor('zeroid', { policy });
  const acting = (sub, delegator) => bearing(mint({ sub, act: { sub: delegator }, delegation_depth: 1 }));
  expect((await gateway.allows(acting('worker', 'boss'))).headers['countersign-subject']).toBe('worker');
  await gateway.refuses(acting('boss', 'worker'), 403, 'policy.no_match');
});

test('scopes, trust level, depth and tools are enforced', async () => {
  const zeroid = { min_trust_level: 'verified_third_party', max_depth: 2 };
  const gateway = await startFor('zeroid', { route: { scopes: ['read'], zeroid } });
  const having = (claims) => bearing(mint({ scopes: ['read'], ...claims }));
  await gateway.allows(having({ trust_level: 'verified_third_party', delegation_depth: 2, allowed_tools: ['echo'] }));
  await gateway.allows(having({ allowed_tools: [] }));
  await gateway.refuses(having({ trust_level: 'unverified' }), 403, 'passport.trust_too_low');
  await gateway.refuses(having({ trust_level: 'boundless' }), 403, 'passport.trust_too_low');
  await gateway.refuses(having({ delegation_depth: 3 }), 403, 'passport.too_deep');
  await gateway.refuses(having({ allowed_tools: ['erase'] }), 403, 'passport.tool_not_allowed');
  await gateway.refuses(having({ authorization_details: [{ type: 'payment' }] }), 403, 'passport.unsupported');
  const { status, headers } = await gateway.send(having({ scopes: undefined, scope: 'read' }));
  expect([status, headers['www-authenticate']]).toEqual([403, expect.stringContaining('error="insufficient_scope"')]);
  expect(gateway.upstream.hits).toHaveLength(2);
});

test('allowed_tools filters an MCP list and refuses a call', async () => {
  const gateway = await startMcpFor('zeroid');
  const token = mint({ allowed_tools: ['echo'] });
  expect(await gateway.listed(token)).toEqual(['echo']);
  await gateway.allows(gateway.call(token, 'echo'));
  await gateway.declines(gateway.call(token, 'erase'), 'passport.tool_not_allowed');
  await gateway.declines(gateway.message(token, 'custom/run', {}), 'passport.tool_not_allowed');
  await gateway.allows(gateway.message(token, 'prompts/get', { name: 'a' }));
  await gateway.allows(gateway.message(mint(), 'custom/run', {}));
});

test('a bound token needs a fresh DPoP proof', async () => {
  const gateway = await startFor('zeroid');
  const key = makeKey('ES256');
  const token = mint({ cnf: { jkt: key.thumbprint } });
  const proved = proving(gateway, key, token);
  await gateway.allows(proved);
  await gateway.refuses(proved, 401, 'invalid_dpop_proof');
  await gateway.refuses(proving(gateway, makeKey('ES256'), token), 401, 'invalid_dpop_proof');
  await gateway.refuses(bearing(token), 401, 'invalid_token');
  expect(gateway.decisions.map(({ mission_id }) => mission_id)).toEqual(Array(4).fill('mission-1'));
});

test('the lines about a failure after the decision have the mission too', async () => {
  const upstream = await startUpstream(({ url }, response) => {
    if (url === '/cut') response.writeHead(200, { 'content-length': 99 }).write('part', () => response.destroy());
    else response.destroy();
  });
  const gateway = await startFor('zeroid', { upstream });
  expect((await gateway.send(bearing(mint()))).status).toBe(502);
  await expect(gateway.send(bearing(mint(), { target: '/cut' }))).rejects.toThrow();
  const lines = [...gateway.decisions, ...gateway.notices.filter(({ request_id }) => request_id)];
  expect(lines.map(({ mission_id }) => mission_id)).toEqual(Array(4).fill('mission-1'));
});

test('a signal has the issuer asked again; the stream is reopened, and ends with the gateway', async () => {
  const streams = [];
  const signals = await startServer(({ headers }, response) => {
    streams.push({ headers, response });
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write('event: connected\ndata: {}\n\n');
  });
  const endpoint = await startIntrospection();
  const introspection = { ...CLIENT, endpoint: endpoint.url, cache: '5m' };
  const zeroid = { account_id: 'acct', project_id: 'proj', signals: { url: signals.url } };
  const gateway = await startFor('zeroid', { issuer: { introspection, zeroid } });
  const [first, second] = [mint(), mint()];
  endpoint.answers = { [first]: { active: true }, [second]: { active: true } };
  const untilRefused = (token) => vi.waitFor(() => gateway.refuses(bearing(token), 401, 'invalid_token'), PATIENCE);
  await vi.waitFor(() => expect(streams).toHaveLength(1), PATIENCE);
  expect(streams[0].headers).toMatchObject({ 'x-account-id': 'acct', 'x-project-id': 'proj' });

  await gateway.allows(bearing(first));
  delete endpoint.answers[first];
  await gateway.allows(bearing(first));
  streams[0].response.write('event: signal\ndata: {"severity":"critical"}\n\n');
  await untilRefused(first);

  await gateway.allows(bearing(second));
  delete endpoint.answers[second];
  streams[0].response.end();
  await untilRefused(second);
  expect(streams).toHaveLength(2);

  await gateway.restart();
  await vi.waitFor(() => expect(streams[1].response.destroyed).toBe(true), PATIENCE);
});

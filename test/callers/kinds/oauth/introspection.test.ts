import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bearing, CLIENT, startIntrospection, startProtected } from './support.js';

async function startAsking(config = {}) {
  const endpoint = await startIntrospection();
  const gateway = await startProtected({ entry: { introspection: { ...CLIENT, endpoint: endpoint.url } }, ...config });
  const issue = (token, claims = {}) => {
    endpoint.answers[token] = { active: true, sub: 'user-1', aud: `${gateway.resource}/a`, ...claims };
    return bearing(token);
  };
  return { gateway, endpoint, issue };
}

test('an answer is believed for `cache`, yes or no, and never past `exp` or on another route', async () => {
  const { gateway, endpoint, issue } = await startAsking();
  const [good, short] = [issue('good'), issue('short', { exp: gateway.seconds() + 10 })];
  for (const request of [good, good, short]) await gateway.allows(request);
  await gateway.rejects(bearing('good', '/b'), 'invalid_token', /"aud"/);
  await gateway.rejects(bearing('late'));
  await gateway.rejects(issue('late'));
  gateway.clock.offset = 11_000;
  await gateway.rejects(short, 'invalid_token', /expired/);
  expect(endpoint.calls).toEqual(['good', 'short', 'late']);

  delete endpoint.answers.good;
  gateway.clock.offset = 31_000;
  await gateway.rejects(good, 'invalid_token', /not active/);
  await gateway.allows(bearing('late'));
});

test("an active token still has to be an access token of this issuer's, meant for us", async () => {
  const { gateway, issue } = await startAsking();
  const cases = [
    [{ aud: undefined }, /"aud"/],
    [{ iss: 'https://other.test' }, /another issuer/],
    [{ token_use: 'refresh_token' }, /"token_use"/],
    [{ token_type: 'refresh_token' }, /"token_type"/],
    [{ token_type: 'DPoP' }, /"cnf.jkt"/],
    [{ cnf: { jkt: 'abc' } }, /bound to a key/],
    [{ cnf: { 'x5t#S256': 'abc' } }, /"cnf"/],
    [{ nbf: gateway.seconds() + 600 }, /"nbf"/],
  ];
  for (const [at, [claims, detail]] of cases.entries()) {
    await gateway.rejects(issue(`token-${at}`, claims), 'invalid_token', detail);
  }
  await gateway.allows(issue('with.two.dots', { exp: null, cnf: null, scope: null }));
});

test("a reload keeps the answers, unless it changes the issuer's `introspection`", async () => {
  const { gateway, endpoint, issue } = await startAsking();
  await gateway.allows(issue('good'));
  delete endpoint.answers.good;
  appendFileSync(gateway.configFile, '\n');
  await expect.poll(() => gateway.notices, { timeout: 20_000 }).toContainEqual({ message: 'config reloaded' });
  await gateway.allows(bearing('good'));
  writeFileSync(gateway.configFile, readFileSync(gateway.configFile, 'utf8').replace(CLIENT.client_id, 'another'));
  await expect.poll(async () => (await gateway.send(bearing('good'))).status, { timeout: 20_000 }).toBe(401);
});

test('a JWT is never sent to the endpoint, sound or not', async () => {
  const { gateway, endpoint } = await startAsking();
  await gateway.allows(bearing(gateway.token()));
  await gateway.rejects(bearing(gateway.token({ iss: 'https://other.test' })));
  await gateway.rejects(bearing(gateway.token().replace(/[^.]+$/, '')));
  expect(endpoint.calls).toEqual([]);
});

test('an outage is a 503 that is not remembered, and no log holds the token or the secret', async () => {
  const { gateway, endpoint, issue } = await startAsking();
  const request = issue('very-private', { jti: 'very-private' });
  for (endpoint.status of [500, 401]) await gateway.refuses(request, 503, 'introspection.unavailable');
  endpoint.status = 200;
  await gateway.refuses(issue('odd', { active: 'true' }), 503, 'introspection.unavailable');
  await gateway.allows(request);
  endpoint.stop();
  gateway.clock.offset = 31_000;
  await gateway.refuses(request, 503, 'introspection.unavailable');
  expect(JSON.stringify([gateway.decisions, gateway.notices])).not.toMatch(/very-private|secret/);
});

test('one call serves all the requests with a token, and calls are bounded', async () => {
  const { gateway, endpoint, issue } = await startAsking({ key_cache: { timeout: '60s' } });
  let open;
  endpoint.gate = new Promise((resolve) => {
    open = resolve;
  });
  const tokens = [...Array(5).fill('same'), ...Array.from({ length: 63 }, (_, at) => `token-${at}`)];
  const responses = Promise.all(tokens.map((token) => gateway.send(issue(token))));
  await expect.poll(() => new Set(endpoint.calls).size, { timeout: 20_000 }).toBe(64);
  await gateway.refuses(issue('one-more'), 503, 'introspection.unavailable');
  open();
  expect((await responses).map(({ status }) => status)).toEqual(tokens.map(() => 200));
  expect(endpoint.calls).toHaveLength(64);
});

test("a discovered endpoint off the issuer's host is fetched under guard", async () => {
  const guarded = {};
  const fetcher = async (url, options) => {
    guarded[new URL(url).host] = options.guarded;
    const body = { issuer: 'https://login.test', introspection_endpoint: 'https://elsewhere.test/ask', active: false };
    return { status: 200, headers: {}, body: Buffer.from(JSON.stringify(body)) };
  };
  const config = { issuer: { url: 'https://login.test' }, entry: { introspection: CLIENT } };
  await (await startProtected(config, { fetcher })).rejects(bearing('opaque'));
  expect(guarded).toEqual({ 'login.test': false, 'elsewhere.test': true });
});

test.for([
  [{ others: [{ issuer: 'https://b.test', accept: ['oauth'], introspection: CLIENT }] }, /issuers\[1\]\.introspection/],
  [
    { others: [{ issuer: 'https://b.test', accept: ['signer'], introspection: CLIENT }] },
    /only "oauth" and "zeroid" tokens/,
  ],
  [{ entry: { accept: ['signer'] } }, /no issuer may vouch for "oauth"/],
])('a config that leaves open whom to ask is a fault (%#)', async ([config, fault]) => {
  await expect(startAsking(config)).rejects.toThrow(fault);
});

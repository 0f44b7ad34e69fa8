import { describe, expect, test } from 'vitest';
import { PROGRAMS, startBehind } from '../../../server/forward-auth/real-proxies.js';
import { startGateway } from '../../../support/gateway.js';
import { makeKey } from '../../../support/signing.js';
import { bearing, METADATA, startProtected, tokenMaker } from './support.js';

const key = makeKey();

describe('resource metadata', () => {
  const routes = [
    { path: '/a/mcp', accept: ['oauth'], scopes: ['read'], mcp: { tool_scopes: { refund: ['pay'] } } },
    { path: '/files/signed', accept: ['key'] },
    { path: '/files/**', methods: ['PUT'], accept: ['oauth'], scopes: ['files'] },
    { path: '/.well-known/**', accept: ['anonymous'] },
  ];

  test('is where the challenge says, and names the URL that was called', async () => {
    const gateway = await startProtected({ routes, others: [{ issuer: 'https://agents.test', accept: ['signer'] }] });
    const { resource } = gateway;
    const { headers } = await gateway.refuses({ method: 'POST', target: '/a/mcp?x=1' }, 401, 'credential.missing');
    expect(headers['www-authenticate'].split(', DPoP algs=')[0]).toBe(
      `Bearer resource_metadata="${resource}${METADATA}/a/mcp", scope="read"`,
    );
    expect(Object.keys(headers).join()).not.toMatch(/signature|auth-req|agent-auth/);
    expect((await gateway.send({ target: `${METADATA}/a/mcp` })).json).toEqual({
      resource: `${resource}/a/mcp`,
      authorization_servers: [gateway.issuer.url],
      scopes_supported: ['read', 'pay'],
      bearer_methods_supported: ['header'],
      dpop_signing_alg_values_supported: expect.arrayContaining(['ES256', 'EdDSA']),
    });
    const root = await gateway.send({ target: METADATA });
    expect(root.json).toMatchObject({ resource, scopes_supported: ['read', 'pay', 'files'] });
  });

  test('exists only where a route that accepts tokens would be reached', async () => {
    const gateway = await startProtected({ routes });
    expect((await gateway.send({ target: `${METADATA}/files/x` })).json.resource).toBe(`${gateway.resource}/files/x`);
    for (const suffix of ['/', '/a', '/a/mcp/more', '/files/signed']) {
      await gateway.refuses({ target: METADATA + suffix }, 404, 'route.no_match');
    }
    await gateway.refuses({ method: 'POST', target: METADATA }, 405, 'route.wrong_method');
    await gateway.allows({ target: `${METADATA}s` });
  });

  test("is the upstream's where no route accepts tokens", async () => {
    const gateway = await startGateway({ routes: [{ path: '/**', accept: ['anonymous'] }] });
    expect((await gateway.allows({ target: `${METADATA}/mcp` })).url).toBe(`${METADATA}/mcp`);
  });

  test('a path cannot add to the challenge', async () => {
    const gateway = await startProtected({ routes });
    const { headers } = await gateway.refuses({ method: 'PUT', target: '/files/",x="' }, 401, 'credential.missing');
    expect(headers['www-authenticate']).toContain('/files/%22,x=%22", scope="files"');
  });
});

test('too little scope is a 403 that names all that is needed', async () => {
  const gateway = await startProtected();
  const token = gateway.token({ aud: gateway.resource, scope: 'read' });
  const { headers } = await gateway.rejects(bearing(token, '/b'), 'insufficient_scope');
  expect(headers['www-authenticate']).toBe(
    `Bearer error="insufficient_scope", resource_metadata="${gateway.resource}${METADATA}/b", scope="read write"`,
  );
});

test("a policy's denial never asks for another login", async () => {
  const gateway = await startProtected(
    { routes: [{ path: '/a', accept: ['oauth'], policy: 'no.yaml' }] },
    { files: { 'no.yaml': { id: 'no', rules: [{ when: [], decision: 'deny', reason: 'insufficient_scope' }] } } },
  );
  await gateway.refuses(bearing(gateway.token()), 403, 'insufficient_scope');
});

test('a token in the query, or a malformed Authorization, is a 400', async () => {
  const gateway = await startProtected({ routes: [{ path: '/a', accept: ['oauth', 'anonymous'] }] });
  const token = gateway.token();
  for (const query of ['access_token=', 'x=1&access%5Ftoken=', 'x=1;Access_Token=', 'access_token[]=']) {
    await gateway.rejects({ target: `/a?${query}${token}` }, 'invalid_request');
  }
  await gateway.rejects(bearing(token, `/a?access_token=${token}`), 'invalid_request');
  for (const authorization of ['Bearer', `Bearer ${token} more`, ['Basic eDp5', `Bearer ${token}`]]) {
    await gateway.rejects({ target: '/a', headers: { authorization } }, 'invalid_request');
  }
  await gateway.allows({ target: '/a?my_access_token=1', headers: { authorization: `bEARER  ${token}` } });
  expect(JSON.stringify(gateway.decisions)).not.toContain(token.split('.')[2]);
});

describe('beside other kinds', () => {
  const kindOf = (hit) => hit.headers['countersign-kind'];
  const startAccepting = (accept, more) => startProtected({ routes: [{ path: '/a', accept, ...more }] });
  const signedWith = (gateway, token) => gateway.sign(key, bearing(token));

  test('Bearer comes first in the challenge, and a signature decides whatever token is beside it', async () => {
    const gateway = await startAccepting(['key', 'aauth-agent', 'oauth']);
    const { headers } = await gateway.refuses({ target: '/a' }, 401, 'credential.missing');
    expect(headers['www-authenticate']).toMatch(/^Bearer resource_metadata=.*, AAuth realm="[^"]+"$/);
    expect(headers['aauth-requirement']).toBe('requirement=agent-token');
    await gateway.rejects(bearing('placeholder'));
    expect(kindOf(await gateway.allows(signedWith(gateway, 'placeholder')))).toBe('key');
    await gateway.refuses({ ...signedWith(gateway, gateway.token()), method: 'PUT' }, 401, 'invalid_signature');
  });

  test('a route that takes only tokens reads no signature', async () => {
    const gateway = await startAccepting(['oauth']);
    expect(kindOf(await gateway.allows(signedWith(gateway, gateway.token())))).toBe('oauth');
    await gateway.refuses(gateway.sign(key, { target: '/a' }), 401, 'credential.missing');
  });

  test('a bad token does not pass for none, unless the route takes no tokens', async () => {
    const open = await startAccepting(['oauth', 'anonymous']);
    expect(kindOf(await open.allows({ target: '/a' }))).toBe('anonymous');
    await open.rejects(bearing(open.token({ exp: 1 })));
    await open.rejects(signedWith(open, 'placeholder'));
    const tokenless = await startAccepting(['anonymous']);
    expect(kindOf(await tokenless.allows(bearing(tokenless.token())))).toBe('anonymous');
    const signed = await startAccepting(['key']);
    const { headers } = await signed.refuses(bearing(signed.token()), 401, 'credential.missing');
    expect(headers['www-authenticate']).toMatch(/^Signature /);
  });

  test('an anonymous caller who needs scopes is told which', async () => {
    const gateway = await startAccepting(['oauth', 'anonymous'], { scopes: ['read'] });
    const { headers } = await gateway.refuses({ target: '/a' }, 401, 'credential.missing');
    expect(headers['www-authenticate']).toMatch(/^Bearer resource_metadata="[^"]+", scope="read"/);
  });
});

for (const proxy of ['nginx', 'caddy']) {
  test.skipIf(!PROGRAMS[proxy])(`discovery, step-up and a token work behind ${proxy}`, async () => {
    const site = await startBehind(proxy, { routes: [{ path: '/a', accept: ['oauth'], scopes: ['read'] }] });
    const token = tokenMaker(site, site.issuer);
    for (const request of [{ target: '/a' }, bearing(token())]) {
      const [relayed, direct] = [await site.send(request), await site.sendDirect(request)];
      expect([relayed.status, relayed.headers['www-authenticate']]).toEqual([
        direct.status,
        direct.headers['www-authenticate'],
      ]);
    }
    expect(site.upstream.hits).toEqual([]);
    expect((await site.send({ target: `${METADATA}/a` })).json.resource).toBe(`${site.url}/a`);
    const { headers } = await site.allows(bearing(token({ scope: 'read' })));
    expect([headers['countersign-kind'], headers.authorization]).toEqual(['oauth', undefined]);
  });
}

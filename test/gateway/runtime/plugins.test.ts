import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { injectEntry } from '../../../src/config/inject-schema.js';
import { loadConfig } from '../../../src/config/load.js';
import { ConfigKeys } from '../../../src/config/plugins.js';
import { BUILT_IN_PLUGINS, pluginsWith, reasonsOf } from '../../../src/gateway/runtime/plugins.js';
import { refuseWith } from '../../../src/model/refusal.js';
import { configuredSecrets } from '../../../src/upstream/inject/injector.js';
import { startAdministered } from '../../support/admin.js';
import { read } from '../../support/docs.js';
import { folderWith } from '../../support/files.js';
import { startGateway } from '../../support/gateway.js';
import { startIssuer, startUpstream } from '../../support/servers.js';
import { makeKey, mintToken } from '../../support/signing.js';
import { badge } from './badge-kind.js';

function loadWith(plugins, config) {
  const dir = folderWith({ 'c.yaml': { resource: 'https://api.test', ...config } });
  return loadConfig(join(dir, 'c.yaml'), plugins, {});
}

describe('a kind of caller that is registered from outside', () => {
  async function start(kind = badge, entry = {}) {
    const issuer = await startIssuer();
    const config = {
      issuers: [{ issuer: issuer.url, accept: ['badge', 'oauth'], jwks_uri: `${issuer.url}/jwks.json`, ...entry }],
      routes: [
        { path: '/vault', accept: ['badge'], badge: { min_level: 2 } },
        { path: '/scoped', accept: ['badge'], scopes: ['read'] },
        { path: '/oauth', accept: ['oauth'] },
        { path: '/open', accept: ['anonymous'] },
      ],
    };
    const gateway = await startAdministered(config, { plugins: pluginsWith({ callerKinds: [kind] }) });
    const mint = (claims = {}, key = issuer.key) => {
      const usual = {
        iss: issuer.url,
        sub: 'robot',
        aud: gateway.resource,
        exp: gateway.seconds() + 60,
        badge_level: 2,
      };
      return mintToken(key, { typ: 'JWT' }, { ...usual, ...claims });
    };
    return { gateway, issuer, mint };
  }
  const withBadge = (token, target = '/vault') => ({ target, headers: { 'x-badge': token } });

  test('is admitted by its own header or by Authorization, and named to the upstream and in the log', async () => {
    const { gateway, issuer, mint } = await start();
    for (const request of [withBadge(mint()), { target: '/vault', headers: { authorization: `Bearer ${mint()}` } }]) {
      const { headers } = await gateway.allows(request);
      expect(headers).toMatchObject({ 'countersign-kind': 'badge', 'countersign-subject': 'robot' });
      expect([headers['x-badge'], headers.authorization]).toEqual([undefined, undefined]);
      expect(gateway.decisions.at(-1)).toMatchObject({ kind: 'badge', subject: 'robot', issuer: issuer.url });
    }
  });

  test('refuses with its own reason codes, by its own route settings', async () => {
    const { gateway, mint } = await start();
    await gateway.refuses(withBadge(mint({ badge_level: 1 })), 403, 'badge.level_too_low');
    await gateway.refuses(withBadge(mint({}, makeKey('Ed25519', 'k1'))), 401, 'badge.invalid');
    await gateway.refuses(withBadge(mint({ exp: 1 })), 401, 'badge.invalid');
    await gateway.refuses(withBadge(mint({ aud: 'https://other.test' })), 401, 'badge.invalid');
    await gateway.refuses(withBadge(mint({ cnf: { jkt: 'a' } })), 401, 'badge.invalid');
    await gateway.refuses(withBadge('junk'), 401, 'badge.invalid');
    await gateway.refuses({ target: '/vault' }, 401, 'credential.missing');
    expect(reasonsOf(pluginsWith({ callerKinds: [badge] }))).toMatchObject(badge.reasons);
  });

  test("is held to the route's scopes and its issuer's audience", async () => {
    const { gateway, mint } = await start(badge, { audience: 'urn:vault' });
    await gateway.allows(withBadge(mint({ aud: 'urn:vault', scope: 'read' }), '/scoped'));
    await gateway.refuses(withBadge(mint({ aud: 'urn:vault' }), '/scoped'), 403, 'scope.insufficient');
    await gateway.refuses(withBadge(mint({ scope: 'read' }), '/scoped'), 401, 'badge.invalid');
  });

  test('has its headers stripped in every spelling, on routes that do not accept it too', async () => {
    const kind = { ...badge, reservedHeaders: ['Badge-Level'], reservedHeaderPrefixes: ['X-Badge-'] };
    const { gateway, mint } = await start(kind);
    const headers = { 'X-Badge': mint(), X_Badge: 'a', 'Badge-Level': '9', 'x-badge-owner': 'b', 'x-badger': 'kept' };
    const hit = await gateway.allows({ target: '/open', headers });
    expect(Object.keys(hit.headers).filter((name) => name.includes('badge'))).toEqual(['x-badger']);

    const without = await startGateway({ routes: [{ path: '/open', accept: ['anonymous'] }] });
    expect((await without.allows({ target: '/open', headers })).headers['x-badge']).toBe(headers['X-Badge']);
  });

  test('is not taken for an OAuth token, though its issuer may issue both', async () => {
    const { gateway, mint } = await start();
    const bearer = (token) => ({ target: '/oauth', headers: { authorization: `Bearer ${token}` } });
    await gateway.allows(bearer(mint({ badge_level: undefined })));
    await gateway.refuses(bearer(mint()), 401, 'credential.wrong_kind');
  });

  test('can be revoked, and formats the refusals on its routes', async () => {
    const kind = { ...badge, formatRefusal: (refusal) => refusal.with({ members: { badge_error: refusal.reason } }) };
    const { gateway, issuer, mint } = await start(kind);
    await gateway.allows(withBadge(mint()));
    expect((await gateway.admin('POST', '/v1/revocations', { issuer: issuer.url, subject: 'robot' })).status).toBe(201);
    const { json } = await gateway.refuses(withBadge(mint()), 401, 'credential.revoked');
    expect(json.badge_error).toBe('credential.revoked');
    expect((await gateway.refuses({ target: '/oauth' }, 401, 'credential.missing')).json.badge_error).toBeUndefined();
  });

  test('works in the background for each of its issuers until the gateway stops, and a failure is logged', async () => {
    const issuerSchema = new ConfigKeys({ badge: z.strictObject({ feed: z.string() }).optional() });
    const runs = [];
    const kind = {
      ...badge,
      issuerSchema,
      async start(issuer, _log, signal) {
        runs.push({ feed: issuerSchema.read(issuer.config).badge.feed, signal });
        throw new Error('the feed is down');
      },
    };
    const { gateway } = await start(kind, { badge: { feed: 'news' } });
    expect(runs.map(({ feed, signal }) => [feed, signal.aborted])).toEqual([['news', false]]);
    expect(gateway.notices).toContainEqual(expect.objectContaining({ cause: 'the feed is down' }));
    await gateway.restart();
    expect(runs.map(({ signal }) => signal.aborted)).toEqual([true, false]);
  });

  test('has its config checked, and is unknown where it is not registered', () => {
    const plugins = pluginsWith({ callerKinds: [badge] });
    const route = { path: '/', accept: ['badge'], badge: { min_level: 2 } };
    expect(loadWith(plugins, { routes: [route] }).routes[0].badge).toEqual({ min_level: 2 });
    expect(() => loadWith(plugins, { routes: [{ ...route, badge: { min_level: 'x' } }] })).toThrow(/badge\.min_level/);
    expect(() => loadWith(plugins, { routes: [{ ...route, accept: ['key'] }] })).toThrow(/does not have badge/);
    expect(() => loadWith(BUILT_IN_PLUGINS, { routes: [route] })).toThrow(/accept\[0\].*badge: unknown key/s);
  });

  test.each(['scopes', 'vane'])('cannot replace the config key %s', (key) => {
    const plugins = pluginsWith({ callerKinds: [{ ...badge, routeSchema: new ConfigKeys({ [key]: z.any() }) }] });
    expect(() => loadWith(plugins, { routes: [{ path: '/', accept: ['key'] }] })).toThrow(`key ${key}, which is taken`);
  });

  test('is the example in the manual', () => {
    const source = readFileSync(join(import.meta.dirname, 'badge-kind.ts'), 'utf8');
    expect(read('docs/architecture.md')).toContain(source.slice(source.indexOf('const reasons')));
  });
});

describe('an injector that is registered from outside', () => {
  const TICKET = 'ticket-1234567890';
  const reasons = { 'ticket.sold_out': 503 };
  const signals = [];
  const ticket = {
    name: 'test_ticket',
    schema: injectEntry({ test_ticket: z.strictObject({ value: z.string(), supply: z.int().default(1) }) }),
    reasons,
    headers: () => ['X-Ticket'],
    create({ test_ticket: { value, supply } }, route, deps) {
      const secrets = configuredSecrets(value, route, deps);
      let left = 0;
      return {
        inject(outbound) {
          if (left-- <= 0) return refuseWith(reasons)('ticket.sold_out', 'No ticket is left.');
          outbound.headers.push('X-Ticket', value);
          outbound.secrets.push(...secrets);
        },
        async start(signal) {
          signals.push(signal);
          left = supply;
        },
      };
    },
  };
  const plugins = pluginsWith({ injectors: [ticket] });
  const route = {
    path: '/',
    accept: ['anonymous'],
    policy: 'allow.yaml',
    inject: [{ test_ticket: { value: TICKET } }],
  };

  test("replaces the caller's header, is masked in the response, is named in evidence, and can refuse", async () => {
    const upstream = await startUpstream((hit, response) => response.end(`got ${hit.headers['x-ticket']}`));
    const gateway = await startAdministered({ routes: [route] }, { plugins, upstream });
    const response = await gateway.send({ method: 'POST', headers: { 'x-ticket': 'forged', x_ticket: 'forged' } });
    expect(upstream.hits[0].rawHeaders.join()).not.toContain('forged');
    expect(upstream.hits[0].headers['x-ticket']).toBe(TICKET);
    expect(response.text).toMatch(/^got \*+$/);
    const { json } = await gateway.admin('GET', '/v1/evidence/events?type=decision');
    expect(json.items.map(({ credentials }) => credentials)).toEqual([['test_ticket']]);

    await gateway.refuses({}, 503, 'ticket.sold_out');
    await gateway.restart();
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
    await gateway.allows({});
  });

  test('has its config checked, and is unknown where it is not registered', () => {
    const withInject = (...inject) => ({ routes: [{ ...route, inject }] });
    expect(() => loadWith(plugins, withInject({ test_ticket: { value: 1 } }))).toThrow(/ticket\.value/);
    expect(() => loadWith(plugins, withInject(...route.inject, { header: 'x-ticket', value: 'a' }))).toThrow(
      /sets the same header \(x-ticket\)/,
    );
    expect(() => loadWith(BUILT_IN_PLUGINS, { routes: [route] })).toThrow(/ticket: unknown key/);
  });

  test.each([
    [{ callerKinds: [{ ...badge, name: 'oauth' }] }, /two kinds of caller are named oauth/],
    [{ callerKinds: [{ name: 'other', credential: 'signature', schemes: { hwk: {} } }] }, /the scheme hwk/],
    [{ callerKinds: [{ ...badge, reasons: { 'policy.denied': 401 } }] }, /policy.denied a second status/],
    [{ injectors: [{ ...ticket, name: 'header' }] }, /two injectors are named header/],
  ])('cannot take a name or a code that is in use (%#)', (more, message) => {
    expect(() => pluginsWith(more)).toThrow(message);
  });
});

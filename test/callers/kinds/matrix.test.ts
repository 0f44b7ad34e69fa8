import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig } from '../../../src/config/load.js';
import { BUILT_IN_PLUGINS } from '../../../src/gateway/runtime/plugins.js';
import { folderWith } from '../../support/files.js';
import { startGateway } from '../../support/gateway.js';
import { mintToken } from '../../support/signing.js';
import { CLIENT, startIntrospection } from './oauth/support.js';
import { bearing, ISSUERS, KEY_FILES, KEYS, MINT, now, RESOURCE, startFor } from './support.js';
import { mintPassport, provedRequest } from './trustplane/support.js';

const KINDS = ['trustplane', 'actpass', 'stack', 'vane', 'zeroid', 'oauth'];
const OWN_HEADERS = {
  'actpass-passport': 'actpass',
  'x-passport-token': 'stack',
  'x-stack-passport': 'stack',
  'vane-passport': 'vane',
};
const SHARED = 'https://everything.test';

/** Each has the audiences of all, and signs with the same keys as the others, so that only its shape sets it apart. */
function requestOf(kind, route, iss) {
  const aud = [RESOURCE, ...({ stack: ['stack:passport'], vane: ['vane:passport:v1'] }[kind] ?? [])];
  const target = `/${route}`;
  if (kind === 'trustplane') {
    const token = mintPassport({ iss, aud: RESOURCE }, { signer: KEYS.eddsa });
    return provedRequest(RESOURCE, target, token, { target, proofKey: KEYS.eddsa });
  }
  const plain = () => mintToken(KEYS.es256, { typ: 'JWT' }, { iss, aud, sub: 'user-1', jti: 'o-1', exp: now() + 600 });
  return bearing(MINT[kind]?.({ iss, aud }) ?? plain(), { target });
}

function startMatrix(issuers) {
  const routes = KINDS.map((kind) => ({
    ...{ path: `/${kind}`, accept: [kind], tool: 'echo' },
    ...(kind === 'stack' && { stack: { service: 'echo' } }),
  }));
  const entries = issuers.map((entry) => ({ ...entry, jwks_file: 'keys.json', trust_domain: 'example.local' }));
  return startGateway({ resource: RESOURCE, issuers: entries, routes }, { files: KEY_FILES });
}

async function expectUnproved(gateway, request, label) {
  const before = gateway.upstream.hits.length;
  expect([label, (await gateway.send(request)).status]).toEqual([label, 401]);
  expect(gateway.upstream.hits).toHaveLength(before);
}

test.each(KINDS)('a %s token passes as no other kind, from an issuer that is listed for them all', async (kind) => {
  const gateway = await startMatrix([
    { issuer: SHARED, accept: KINDS },
    { issuer: ISSUERS.vane, accept: KINDS.filter((other) => other !== 'oauth') },
  ]);
  const own = kind === 'vane' ? ISSUERS.vane : SHARED;
  expect((await gateway.allows(requestOf(kind, kind, own))).headers['countersign-kind']).toBe(kind);
  for (const route of KINDS.filter((other) => other !== kind)) {
    for (const iss of [SHARED, ISSUERS.vane]) {
      await expectUnproved(gateway, requestOf(kind, route, iss), `${route} ${iss}`);
      for (const header of Object.keys(OWN_HEADERS)) {
        const { headers, target } = requestOf(kind, route, iss);
        const moved = { ...headers, authorization: undefined, [header]: headers.authorization.slice('Bearer '.length) };
        await expectUnproved(gateway, { target, headers: moved }, `${route} ${iss} ${header}`);
      }
    }
  }
});

test.each(KINDS)('an issuer that is listed for %s alone vouches for no other kind of token', async (listed) => {
  const issuer = listed === 'vane' ? ISSUERS.vane : SHARED;
  const gateway = await startMatrix([
    { issuer, accept: [listed] },
    { issuer: 'https://login.test', accept: ['oauth'] },
  ]);
  await gateway.allows(requestOf(listed, listed, issuer));
  for (const kind of KINDS.filter((other) => other !== listed)) {
    for (const route of [listed, kind])
      await expectUnproved(gateway, requestOf(kind, route, issuer), `${kind} ${route}`);
  }
});

test('a token with the claims of two kinds is neither', async () => {
  const gateway = await startMatrix([{ issuer: SHARED, accept: KINDS }]);
  const extras = { actpass: { agent_id: 'a', resource_constraints: {} }, stack: { stk: {} }, vane: { counsel: {} } };
  for (const kind of ['actpass', 'stack', 'zeroid']) {
    for (const [other, claims] of Object.entries(extras).filter(([name]) => name !== kind)) {
      const token = MINT[kind]({
        iss: SHARED,
        aud: [RESOURCE, ...(kind === 'stack' ? ['stack:passport'] : [])],
        ...claims,
      });
      for (const route of [kind, other, 'oauth'])
        await expectUnproved(gateway, bearing(token, { target: `/${route}` }), route);
    }
  }
});

test('introspection does not turn a passport into an access token', async () => {
  const endpoint = await startIntrospection();
  const plain = { active: true, sub: 'a', aud: RESOURCE };
  endpoint.answers = { plain, marked: { ...plain, identity_type: 'agent', trust_level: 'first_party' } };
  const gateway = await startMatrix([
    { issuer: SHARED, accept: KINDS, introspection: { ...CLIENT, endpoint: endpoint.url } },
  ]);
  await gateway.allows(bearing('plain', { target: '/oauth' }));
  await gateway.refuses(bearing('marked', { target: '/oauth' }), 401, 'invalid_token');
});

test.each(Object.entries(OWN_HEADERS))('%s carries one passport, and reaches no upstream', async (header, kind) => {
  const gateway = await startFor(kind, { route: { accept: [kind, 'anonymous'] } });
  const claimed = { 'x-zeroid-trust-level': 'forged', x_forwarded_user: 'forged', 'x-vane-receipt': 'forged' };
  const [alone, twice] = [MINT[kind](), MINT[kind]()];
  for (const request of [
    { headers: { ...claimed, [header]: alone } },
    bearing(twice, { headers: { [header]: twice } }),
  ]) {
    const { headers } = await gateway.allows(request);
    expect(headers['countersign-kind']).toBe(kind);
    expect(Object.values(headers).filter((value) => ['forged', alone, twice].includes(value))).toEqual([]);
  }
  for (const request of [
    bearing(MINT[kind](), { headers: { [header]: MINT[kind]() } }),
    { headers: { [header]: [MINT[kind](), MINT[kind]()] } },
  ]) {
    expect((await gateway.send(request)).json).toMatchObject({ status: 400, reason_code: 'invalid_request' });
  }
  await expectUnproved(gateway, { headers: { [header]: 'not-a-jwt' } }, 'junk');
  await expectUnproved(gateway, { headers: { authorization: `DPoP ${MINT[kind]()}` } }, 'DPoP');
  expect(gateway.upstream.hits).toHaveLength(2);
  expect(JSON.stringify([gateway.decisions, gateway.notices])).not.toContain(alone.split('.')[2]);
});

const named = (credential_ref) => ({ header: 'X-Key', value: 'a-secret', credential_ref });

test.each([
  [{ jwks_file: undefined }, {}, /Say where its keys are/],
  [{ accept: ['stack', 'oauth'] }, {}, /not an HTTPS URL/],
  [{ issuer: 'http://getstack.test' }, {}, /not an HTTPS URL/],
  [{ accept: ['zeroid'], introspection: CLIENT }, {}, /introspection\.endpoint/],
  [{ accept: ['vane'], vane: { orgs: [{ name: 'a' }, { name: 'b' }] } }, {}, /other company's key/],
  [{ accept: ['zeroid'], zeroid: { signals: { url: SHARED } } }, {}, /Add "introspection".*"account_id"/s],
  [{}, { zeroid: { max_depth: 1 } }, /does not have zeroid/],
  [{}, { 'aauth-auth': {} }, /aauth-auth: unknown key/],
  [{}, { stack: { identity: [{ layer: 'identity' }] } }, /requires_pii.*lawful_basis/s],
  [{}, { stack: { identity: [{ layer: 'humanity', requires_pii: true }] } }, /lawful_basis/],
  [{}, { inject: [named('a'), named('a')] }, /sets the same header/],
  [{}, { inject: [named('a'), named(undefined)] }, /sets the same header/],
  [{}, { accept: ['key'], inject: [named('a')] }, /only a STACK passport/],
])('the issuer %j with the route %j is a fault', (issuer, route, message) => {
  const issuers = [{ issuer: ISSUERS.stack, accept: ['stack'], jwks_file: 'keys.json', ...issuer }];
  const routes = [{ path: '/', accept: ['stack'], policy: 'policy.yaml', ...route }];
  const dir = folderWith({ 'config.yaml': { resource: RESOURCE, issuers, routes } });
  expect(() => loadConfig(join(dir, 'config.yaml'), BUILT_IN_PLUGINS)).toThrow(message);
});

test.each(Object.keys(MINT))('a route for %s offers DPoP only if that kind has it', async (kind) => {
  const gateway = await startFor(kind);
  for (const authorization of [undefined, 'Bearer junk', `DPoP ${MINT[kind]({ exp: 1 })}`]) {
    const { status, headers } = await gateway.send({ headers: { authorization } });
    expect([status, /DPoP/.test(headers['www-authenticate'])]).toEqual([401, kind === 'zeroid']);
  }
  expect(gateway.upstream.hits).toEqual([]);
});

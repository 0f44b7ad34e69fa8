import { once } from 'node:events';
import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { isPublicAddress } from '../../src/keys/address-guard.js';
import { startGateway } from '../support/gateway.js';
import { startIssuer } from '../support/servers.js';
import { keyMember, makeKey } from '../support/signing.js';

const key = makeKey();
const MINUTE = 60_000;
const routes = [{ path: '/**', accept: ['aauth-agent', 'aauth-auth', 'signer'] }];
const down = (_request, response) => response.writeHead(503).end();

async function setUp(config = {}, entry = () => ({})) {
  const [issuer, other] = [await startIssuer(), await startIssuer()];
  const issuers = [issuer, other].map((one) => ({ issuer: one.url, accept: ['aauth-agent', 'signer'], ...entry(one) }));
  const gateway = await startGateway({ issuers, routes, ...config }, { files: { 'keys.json': { keys: issuer.keys } } });
  const from = (who, how) =>
    gateway.sign(key, { token: who.agentToken(key, { exp: gateway.seconds() + 86_400 }, how) });
  const keyFetches = () => issuer.fetched.filter((path) => path === '/jwks.json').length;
  return { issuer, other, gateway, from, keyFetches };
}

test('a crowd on a cold cache causes one fetch of each document', async () => {
  const { issuer, gateway, from } = await setUp();
  await Promise.all(Array.from({ length: 30 }, () => gateway.send(from(issuer))));
  expect(gateway.upstream.hits).toHaveLength(30);
  expect(issuer.fetched).toEqual(['/.well-known/aauth-agent.json', '/jwks.json']);
});

test('a new kid earns one refresh after the cooldown, and a hundred unknown ones no more', async () => {
  const { issuer, gateway, from, keyFetches } = await setUp();
  await gateway.allows(from(issuer));
  const signer = makeKey('ES256', 'k2');
  issuer.keys.push(signer.publicJwk);
  await gateway.refuses(from(issuer, { signer }), 401, 'unknown_key');
  gateway.clock.offset = MINUTE;
  await gateway.allows(from(issuer, { signer }));
  for (let n = 0; n < 100; n++) await gateway.refuses(from(issuer, { header: { kid: `x${n}` } }), 401, 'unknown_key');
  expect(keyFetches()).toBe(2);
});

test('a new key under the old kid is picked up, and the old key ends with it', async () => {
  const { issuer, gateway, from } = await setUp();
  const token = issuer.agentToken(key);
  await gateway.allows(gateway.sign(key, { token }));
  const signer = makeKey('Ed25519', 'k1');
  issuer.keys = [signer.publicJwk];
  gateway.clock.offset = MINUTE;
  await gateway.allows(from(issuer, { signer }));
  await gateway.refuses(gateway.sign(key, { token }), 401, 'invalid_jwt');
});

test('a withdrawn key ends its cached tokens at the first fetch that lacks it', async () => {
  const { issuer, gateway } = await setUp();
  const token = issuer.agentToken(key);
  await gateway.allows(gateway.sign(key, { token }));
  issuer.keys = [];
  gateway.clock.offset = 5 * MINUTE;
  await gateway.refuses(gateway.sign(key, { token }), 401, 'unknown_key');
});

test('known keys serve through an outage for the grace period, and service resumes unaided', async () => {
  const { issuer, gateway, from } = await setUp({ key_cache: { grace: '10m' } });
  await gateway.allows(from(issuer));
  issuer.intercept = down;
  gateway.clock.offset = 14 * MINUTE;
  await gateway.allows(from(issuer));
  await gateway.refuses(from(issuer, { header: { kid: 'k2' } }), 503, 'keys.unavailable');
  gateway.clock.offset = 16 * MINUTE;
  await gateway.refuses(from(issuer), 503, 'keys.unavailable');
  issuer.intercept = undefined;
  gateway.clock.offset = 17 * MINUTE;
  await gateway.allows(from(issuer));
});

test('an issuer that is down is not flooded', async () => {
  const issuer = await startIssuer();
  issuer.intercept = down;
  const gateway = await startGateway(
    { issuers: [{ issuer: issuer.url, accept: ['aauth-agent'] }], routes },
    { now: Date.now() },
  );
  for (let n = 0; n < 20; n++)
    await gateway.refuses(gateway.sign(key, { token: issuer.agentToken(key) }), 503, 'keys.unavailable');
  expect(issuer.fetched).toHaveLength(1);
});

test("a hung issuer does not hold up another's callers", async () => {
  const { issuer, other, gateway, from } = await setUp({ key_cache: { timeout: '25s' } });
  const hung = new Promise((resolve) => {
    issuer.intercept = (_request, response) => resolve(response) ?? true;
  });
  const waiting = gateway.send(from(issuer));
  const response = await hung;
  await gateway.allows(from(other));
  response.destroy();
  expect((await waiting).status).toBe(503);
});

test.for([
  ['never ends', (response) => response.write('{"keys":[')],
  ['is too large', (response, issuer) => response.end(JSON.stringify({ keys: issuer.keys, pad: 'x'.repeat(300_000) }))],
  ['is not JSON', (response) => response.end('<html>')],
  [
    'is a redirect',
    (response, _issuer, other) => response.writeHead(302, { location: `${other.url}/jwks.json` }).end(),
  ],
])('a key set that %s is a 503', async ([, answer]) => {
  const { issuer, other, gateway, from } = await setUp({ key_cache: { timeout: '1s' } });
  issuer.intercept = (request, response) => request.url === '/jwks.json' && (answer(response, issuer, other) || true);
  await gateway.refuses(from(issuer), 503, 'keys.unavailable');
  expect(other.fetched).toEqual([]);
});

test.for([
  [{ issuer: 'https://other.example' }, 'issuer_mismatch'],
  [{ issuer: undefined }, 'issuer_missing'],
  [{ jwks_uri: 'file:///keys.json' }, 'unknown_key'],
])('metadata with %j gives %s', async ([changes, reason]) => {
  const { issuer, gateway, from, keyFetches } = await setUp();
  issuer.documents['/.well-known/aauth-agent.json'] = {
    issuer: issuer.url,
    jwks_uri: `${issuer.url}/jwks.json`,
    ...changes,
  };
  await gateway.refuses(from(issuer), 401, reason);
  expect(keyFetches()).toBe(0);
});

test("a listed issuer's metadata cannot send us to another private host", async () => {
  const { issuer, other, gateway, from } = await setUp();
  other.keys = issuer.keys;
  const jwksUri = `${other.url.replace('127.0.0.1', 'localhost')}/jwks.json`;
  issuer.documents['/.well-known/aauth-agent.json'] = { issuer: issuer.url, jwks_uri: jwksUri };
  await gateway.refuses(from(issuer), 401, 'invalid_key');
  expect(other.fetched).toEqual([]);
});

test('keys that are of no use do not spoil the set, and a key for encryption does not verify', async () => {
  const { issuer, gateway, from } = await setUp();
  const signer = makeKey('Ed25519', 'enc');
  issuer.keys.unshift(null, { kty: 'AKP', alg: 'ML-DSA-44', kid: 'pq' }, { ...signer.publicJwk, use: 'enc' });
  await gateway.allows(from(issuer));
  await gateway.refuses(from(issuer, { signer }), 401, 'unknown_key');
});

test.for([
  ['jwks_uri', (issuer) => ({ jwks_uri: `${issuer.url}/jwks.json` }), ['/jwks.json']],
  ['jwks_file', () => ({ jwks_file: 'keys.json' }), []],
])('%s takes the place of discovery', async ([, entry, fetched]) => {
  const { issuer, gateway, from } = await setUp({}, entry);
  await gateway.allows(from(issuer));
  await gateway.refuses(from(issuer, { signer: makeKey('Ed25519', 'k1') }), 401, 'invalid_jwt');
  expect(issuer.fetched).toEqual(fetched);
});

test("made-up document names neither flood an issuer nor crowd out its agents' document", async () => {
  const { issuer, gateway, from } = await setUp();
  const asSigner = (dwk) => gateway.sign(key, { member: keyMember('jwks_uri', { id: issuer.url, dwk, kid: 'k1' }) });
  await gateway.refuses(asSigner('../secret'), 401, 'invalid_key');
  for (let n = 0; n < 60; n++) await gateway.send(asSigner(`made-up-${n}`));
  expect(issuer.fetched.length).toBeLessThanOrEqual(16);
  expect(gateway.upstream.hits).toEqual([]);
  await gateway.allows(from(issuer));
});

describe('discovery: public', () => {
  const ISS = 'https://agents.example';
  async function withStranger() {
    const minter = await startIssuer();
    const asked = [];
    const fetcher = async (url, { guarded }) => {
      asked.push({ url, guarded });
      const document = url.endsWith('/keys') ? { keys: minter.keys } : { issuer: ISS, jwks_uri: `${ISS}/keys` };
      return { status: 200, headers: {}, body: Buffer.from(JSON.stringify(document)) };
    };
    return { minter, asked, gateway: await startGateway({ discovery: 'public', routes }, { fetcher }) };
  }

  test('admits an unlisted agent by guarded fetches, under its own domain only', async () => {
    const { minter, asked, gateway } = await withStranger();
    const agent = (claims) => gateway.sign(key, { token: minter.agentToken(key, { iss: ISS, ...claims }) });
    expect((await gateway.allows(agent())).headers['countersign-issuer']).toBe(ISS);
    expect(asked.map(({ guarded }) => guarded)).toEqual([true, true]);
    await gateway.refuses(agent({ sub: 'aauth:helper@trusted.example' }), 401, 'invalid_jwt');
    await gateway.refuses(agent({ iss: 'https://Agents.example' }), 401, 'issuer.untrusted');
  });

  test('never takes an auth token from a stranger', async () => {
    const { minter, asked, gateway } = await withStranger();
    const token = minter.authToken(key, { iss: ISS, aud: gateway.resource });
    await gateway.refuses(gateway.sign(key, { token }), 401, 'issuer.untrusted');
    expect(asked).toEqual([]);
  });

  test.for([
    ['http://127.0.0.1', 'issuer.untrusted'],
    ['https://127.0.0.1', 'invalid_key'],
    ['https://localhost', 'invalid_key'],
    ['https://[::ffff:7f00:1]', 'invalid_key'],
    ['https://2130706433', 'issuer.untrusted'],
  ])('does not connect to %s', async ([host, reason]) => {
    let connections = 0;
    const target = createServer((socket) => {
      connections++;
      socket.destroy();
    });
    await once(target.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => target.close());
    const gateway = await startGateway({ discovery: 'public', routes });
    const member = keyMember('jwks_uri', { id: `${host}:${target.address().port}`, dwk: 'aauth-agent.json', kid: 'k' });
    await gateway.refuses(gateway.sign(key, { member }), 401, reason);
    expect(connections).toBe(0);
  });

  test('tells public addresses from all others', () => {
    const others = `0.0.0.0 10.1.2.3 100.64.0.1 127.9.9.9 169.254.1.1 172.31.0.1 192.0.0.8 192.168.0.1 198.18.0.1 224.0.0.1
      255.255.255.255 :: ::1 ::10.0.0.1 ::ffff:10.0.0.1 64:ff9b::a00:1 2002:a00:1:: 2001::1 fc00::1 fe80::1 fec0::1 ff02::1 text`;
    expect(others.split(/\s+/).filter(isPublicAddress)).toEqual([]);
    expect(['93.184.216.34', '172.32.0.1', '2606:2800:220:1::1'].every(isPublicAddress)).toBe(true);
  });
});

import { createLocalJWKSet, decodeJwt, jwtVerify } from 'jose';
import { describe, expect, test } from 'vitest';
import { generateSigningKey } from '../../../src/keys/signing-key.js';
import { CALLER, front, KEY, RESOURCE, recordingServer } from '../harness.js';

async function injecting(inject, options) {
  const upstream = await recordingServer((request, response) => response.end(request.headers.authorization));
  const gateway = await front({ upstream: upstream.url, inject }, options);
  const send = async (path, callOptions) => {
    const { text } = await gateway.call(path, callOptions);
    return { ...upstream.seen.at(-1), echo: text };
  };
  return { send, url: upstream.url };
}

test("a header replaces the caller's, even one that Connection names", async () => {
  const { send } = await injecting([{ header: 'X-Api-Key', value: KEY }]);
  const { headers } = await send('/', { headers: { 'x-api-key': 'mine', X_Api_Key: 'mine', Connection: 'X-Api-Key' } });
  expect(headers['x-api-key']).toBe(KEY);
  expect(JSON.stringify(headers)).not.toContain('mine');
});

test("a header replaces the gateway's own forwarding header", async () => {
  const { send } = await injecting([{ header: 'X-Forwarded-Proto', value: 'http', secret: false }]);
  expect((await send()).headers['x-forwarded-proto']).toBe('http');
});

test.each([
  ['/', ''],
  ['/?', ''],
  ['/?api_key=mine', ''],
  ['/?a=%7e+b&api_key=1&&api%5Fkey=2&%61pi_key&b=%zz&%=1', 'a=%7e+b&&b=%zz&%=1&'],
  ['/?API_KEY=1&api.key=2&api+key=3&api_key%5B%5D=4&%20api_key=5&api_keys=6&x=api_key', 'api_keys=6&x=api_key&'],
])("a query parameter replaces the caller's in %s", async (target, kept) => {
  const { send } = await injecting([{ query: 'api_key', value: 'a b&c=d/é+' }]);
  expect((await send(target)).url).toBe(`/?${kept}api_key=a%20b%26c%3Dd%2F%C3%A9%2B`);
});

test('Basic auth is sent as UTF-8', async () => {
  const { send } = await injecting([{ basic: { username: 'test', password: '123£' } }]);
  expect((await send()).headers.authorization).toBe('Basic dGVzdDoxMjPCow==');
});

describe('a JWT', () => {
  const tokenOf = ({ headers }) => headers.authorization.replace(/^Bearer /, '');
  const verify = (token, key, options) => jwtVerify(token, createLocalJWKSet({ keys: [key.publicJwk] }), options);

  test.each(['Ed25519', 'ES256'])('signed with %s names the caller, and its echo is masked', async (alg) => {
    const key = generateSigningKey(alg);
    const { send, url } = await injecting([{ jwt: {} }], { signingKey: () => key });
    const seen = await send();
    const { payload } = await verify(tokenOf(seen), key, { typ: 'countersign-caller+jwt' });
    expect(payload).toEqual({
      iss: RESOURCE,
      sub: 'agent-7',
      aud: url,
      iat: expect.any(Number),
      exp: payload.iat + 300,
      caller_kind: 'aauth-auth',
      caller_issuer: 'https://agents.example',
      scope: 'read write',
    });
    expect(seen.echo).toMatch(/^Bearer \*+$/);
  });

  test('in another header has no scheme', async () => {
    const { send } = await injecting([{ jwt: { header: 'X-Caller', audience: 'orders' } }]);
    expect(decodeJwt((await send()).headers['x-caller']).aud).toBe('orders');
  });

  test('is reused for half its life, and not after the clock steps back', async () => {
    let now = 1_000_000;
    const { send } = await injecting([{ jwt: { lifetime: '60s' } }], { clock: () => now });
    const issued = [];
    for (now of [1_000_000, 1_029_000, 1_030_000, 900_000]) issued.push(decodeJwt(tokenOf(await send())).iat);
    expect(issued).toEqual([1000, 1000, 1030, 900]);
  });

  test('is never reused for a caller that differs', async () => {
    const changes = [{}, { subject: 'b' }, { issuer: 'https://b.example' }, { kind: 'signer' }, { scopes: ['read'] }];
    const callerOf = ({ url }) => ({ ...CALLER, ...changes[url.slice(1)] });
    const { send } = await injecting([{ jwt: {} }], { callerOf, clock: () => 0 });
    const tokens = new Set();
    for (const index of changes.keys()) tokens.add(tokenOf(await send(`/${index}`)));
    expect(tokens.size).toBe(changes.length);
  });

  test('does not outlive the key that signed it', async () => {
    let key = generateSigningKey();
    const { send } = await injecting([{ jwt: {} }], { signingKey: () => key });
    await send();
    key = generateSigningKey();
    expect((await verify(tokenOf(await send()), key)).protectedHeader.kid).toBe(key.kid);
  });
});

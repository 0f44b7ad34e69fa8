import { expect, test } from 'vitest';
import { front, PATIENTLY, recordingServer } from '../harness.js';

const SECRET = 'client secret:+/é';
const grant = (count) => ({ access_token: `access-token-${count}`, token_type: 'bearer', expires_in: 100 });

/** `state` holds the clock, and how the token endpoint answers its nth request. */
async function oauth(client = {}) {
  const state = { now: 0, status: 200, answer: grant };
  const issuer = await recordingServer(async (_request, response, count) => {
    response.writeHead(state.status).end(JSON.stringify(await state.answer(count)));
  });
  const upstream = await recordingServer((request, response) => {
    response.writeHead(request.url === '/refuse' ? 401 : 200).end(`access-token-1 access-token-2 ${SECRET}`);
  });
  const client_credentials = { token_url: `${issuer.url}/token`, client_id: 'id:1', client_secret: SECRET, ...client };
  const gateway = await front({ upstream: upstream.url, inject: [{ client_credentials }] }, { clock: () => state.now });
  const tokenAt = async (seconds, path = '/') => {
    state.now = seconds * 1000;
    const { reason } = await gateway.call(path);
    return reason ?? Number(upstream.seen.at(-1).headers.authorization.replace('Bearer access-token-', ''));
  };
  return { state, issuer, upstream, gateway, tokenAt };
}

test('the client authenticates with form-encoded Basic credentials', async () => {
  const { issuer, tokenAt } = await oauth({ scopes: ['a', 'b'], audience: 'orders', resource: 'https://api.example' });
  expect(await tokenAt(0)).toBe(1);
  const [{ method, headers, body }] = issuer.seen;
  expect([method, headers['content-type']]).toEqual(['POST', 'application/x-www-form-urlencoded']);
  expect(headers.authorization).toBe(`Basic ${btoa('id%3A1:client+secret%3A%2B%2F%C3%A9')}`);
  expect(body).toBe('grant_type=client_credentials&scope=a+b&audience=orders&resource=https%3A%2F%2Fapi.example');
});

test('client_auth: post puts them in the form', async () => {
  const { issuer, tokenAt } = await oauth({ client_auth: 'post' });
  await tokenAt(0);
  const form = Object.fromEntries(new URLSearchParams(issuer.seen[0].body));
  expect(form).toEqual({ grant_type: 'client_credentials', client_id: 'id:1', client_secret: SECRET });
  expect(issuer.seen[0].headers.authorization).toBeUndefined();
});

test('twenty requests at once cause one fetch', async () => {
  const { issuer, tokenAt } = await oauth();
  expect(await Promise.all(Array.from({ length: 20 }, () => tokenAt(0)))).toEqual(Array(20).fill(1));
  expect(issuer.seen).toHaveLength(1);
});

test('a token is refreshed ahead of expiry, and no request waits for that', async () => {
  const { state, issuer, tokenAt } = await oauth();
  expect([await tokenAt(0), await tokenAt(74), issuer.seen.length]).toEqual([1, 1, 1]);
  let release = () => {};
  const held = new Promise((resolve) => {
    release = resolve;
  });
  state.answer = (count) => held.then(() => grant(count));
  expect([await tokenAt(76), await tokenAt(77)]).toEqual([1, 1]);
  release();
  await expect.poll(() => tokenAt(78), PATIENTLY).toBe(2);
  expect(issuer.seen).toHaveLength(2);
});

test.each([
  [undefined, 300],
  [0, 300],
  ['soon', 300],
  ['20', 20],
  [1e12, 86_400],
])('expires_in %s gives a token %i s', async (expires_in, seconds) => {
  const { state, tokenAt } = await oauth();
  state.answer = (count) => ({ ...grant(count), expires_in });
  expect([await tokenAt(0), await tokenAt(seconds * 0.7), await tokenAt(seconds)]).toEqual([1, 1, 2]);
});

test.each([
  [401, { error: 'invalid_client', error_description: SECRET }, 'answered 401 (invalid_client)'],
  [400, { error: SECRET }, 'answered 400'],
  [200, 'text', 'no access_token'],
  [200, { access_token: 'a\r\nX: 1' }, 'no access_token'],
  [200, { access_token: 'access-token-1', token_type: 'DPoP' }, 'not Bearer'],
])('a token endpoint that answers %i %j means that nothing is forwarded', async (status, answer, cause) => {
  const { state, upstream, gateway, tokenAt } = await oauth();
  Object.assign(state, { status, answer: () => answer });
  expect(await tokenAt(0)).toBe('inject.unavailable');
  expect(upstream.seen).toEqual([]);
  expect(gateway.outcomes[0].extras.cause).toContain(cause);
  expect(JSON.stringify([gateway.outcomes, gateway.warnings])).not.toMatch(/client secret|access-token/);
});

test('failed fetches back off, and service resumes unaided', async () => {
  const { state, issuer, upstream, tokenAt } = await oauth();
  state.status = 503;
  const fetches = [];
  for (const seconds of [0, 0.9, 1, 2.9, 3]) fetches.push(await tokenAt(seconds).then(() => issuer.seen.length));
  expect([fetches, upstream.seen]).toEqual([[1, 1, 2, 2, 3], []]);
  state.status = 200;
  expect(await tokenAt(7)).toBe(4);
});

test('in an outage a token serves until it expires, and no longer', async () => {
  const { state, gateway, upstream, tokenAt } = await oauth();
  await tokenAt(0);
  state.status = 503;
  expect(await tokenAt(80)).toBe(1);
  await expect.poll(() => gateway.warnings.length, PATIENTLY).toBe(1);
  expect([await tokenAt(80.5), await tokenAt(100), upstream.seen.length]).toEqual([1, 'inject.unavailable', 3]);
});

test('a 401 drops the token, but a run of them causes no run of fetches', async () => {
  const { tokenAt } = await oauth();
  const tokens = [];
  for (const seconds of [0, 1, 2, 29, 30, 31, 32]) tokens.push(await tokenAt(seconds, '/refuse'));
  expect(tokens).toEqual([1, 2, 2, 2, 2, 3, 3]);
});

test('the token, the one before it and the client secret are masked', async () => {
  const { gateway, tokenAt } = await oauth();
  expect([await tokenAt(0), await tokenAt(100)]).toEqual([1, 2]);
  expect((await gateway.call()).text).toMatch(/^\*+ \*+ \*+$/);
});

test('a caller that leaves while the token is fetched has nothing sent for it', async () => {
  const { state, gateway, upstream, tokenAt } = await oauth();
  const request = gateway.open('/left', { method: 'POST' }).end('body');
  state.answer = async (count) => {
    request.destroy();
    await expect.poll(() => gateway.outcomes, PATIENTLY).toEqual([undefined]);
    return grant(count);
  };
  await expect.poll(() => gateway.outcomes.length, PATIENTLY).toBe(1);
  expect(await tokenAt(0)).toBe(1);
  expect(upstream.seen.map(({ url }) => url)).toEqual(['/']);
});

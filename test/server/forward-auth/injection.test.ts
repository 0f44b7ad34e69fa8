import { createLocalJWKSet, jwtVerify } from 'jose';
import { expect, test } from 'vitest';
import { startServer } from '../../support/servers.js';
import { makeKey } from '../../support/signing.js';
import { expectRefusal, SECRET, startChecked } from './support.js';

const key = makeKey();
const routeWith = (entry, more) => ({ path: '/x', accept: ['key'], policy: 'allow.yaml', inject: [entry], ...more });

async function allowedWith(entry) {
  const gateway = await startChecked('traefik', { routes: [routeWith(entry, { upstream: undefined })] });
  const { headers } = await gateway.check(gateway.sign(key, { target: '/x' }));
  return { gateway, headers };
}

test('basic credentials are handed over', async () => {
  const { headers } = await allowedWith({ basic: { username: 'app', password: SECRET } });
  expect(headers.authorization).toBe(`Basic ${btoa(`app:${SECRET}`)}`);
});

test('a client-credentials token is fetched once, and handed over', async () => {
  let issued = 0;
  const { url } = await startServer((_request, response) => {
    const token = { access_token: `access-token-${++issued}`, token_type: 'Bearer', expires_in: 3600 };
    response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(token));
  });
  const grant = { token_url: url, client_id: 'gateway', client_secret: SECRET };
  const { gateway, headers } = await allowedWith({ client_credentials: grant });
  const again = await gateway.check(gateway.sign(key, { target: '/x' }));
  expect([headers.authorization, again.headers.authorization]).toEqual(Array(2).fill('Bearer access-token-1'));
});

test('a minted token is handed over, and verifies with our published keys', async () => {
  const { gateway, headers } = await allowedWith({ jwt: { header: 'X-Caller' } });
  const keys = createLocalJWKSet((await gateway.send({ target: '/.well-known/jwks.json' })).json);
  const { payload } = await jwtVerify(headers['x-caller'], keys, { audience: gateway.resource });
  expect(payload.sub).toBe(headers['countersign-subject']);
});

test.each([
  ['query', { query: 'key', value: SECRET }],
  ['signature', { signature: {} }],
])('a %s injection is for the proxy listener alone', async (kind, entry) => {
  const withoutUpstream = startChecked('caddy', { routes: [routeWith(entry, { upstream: undefined })] });
  await expect(withoutUpstream).rejects.toThrow(`forward-auth cannot inject a ${kind}`);

  const gateway = await startChecked('caddy', { routes: [routeWith(entry)] });
  const write = gateway.sign(key, { method: 'DELETE', target: '/x' });
  expectRefusal(await gateway.check(write), 503, 'inject.unavailable');
  await gateway.allows(write);
});

test('TRACE, whose answer would show the credential, is refused', async () => {
  const gateway = await startChecked('caddy');
  expectRefusal(await gateway.check(gateway.sign(key, { method: 'TRACE', target: '/items' })), 400, 'request.invalid');
});

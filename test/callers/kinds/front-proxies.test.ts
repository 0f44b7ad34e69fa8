import { expect, test } from 'vitest';
import { PROGRAMS, startBehind } from '../../server/forward-auth/real-proxies.js';
import { freePort } from '../../support/servers.js';
import { bearing, MINT, startFor } from './support.js';

test.for(['nginx', 'caddy'])("%s hands on the passport's tenant, and never the client's", async (proxy, { skip }) => {
  if (!PROGRAMS[proxy]) skip();
  const listen = `127.0.0.1:${await freePort()}`;
  await startFor('actpass', {
    route: { accept: ['actpass', 'anonymous'] },
    config: { forward_auth: { listen, proxy } },
  });
  const site = await startBehind(proxy, { checkUrl: `http://${listen}` });
  const headers = { 'x-actpass-tenant': 'forged' };
  expect((await site.allows(bearing(MINT.actpass(), { headers }))).headers['x-actpass-tenant']).toBe('t_acme');
  expect((await site.allows({ target: '/a', headers })).headers['x-actpass-tenant']).toBeUndefined();
});

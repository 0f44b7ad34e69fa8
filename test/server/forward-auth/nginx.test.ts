import { describe, expect, test } from 'vitest';
import { startUpstream } from '../../support/servers.js';
import { makeKey } from '../../support/signing.js';
import { PROGRAMS, startBehind } from './real-proxies.js';
import { SECRET } from './support.js';

const key = makeKey();
const adding = (locations) => (site) => site.replace('location / {', () => `${locations}\nlocation / {`);

describe.skipIf(!PROGRAMS.nginx)('nginx', () => {
  test('a second check after an internal redirect is not a replay, and the target stays the judged one', async () => {
    const edit = adding('location /items/moved { include countersign-guard.conf; try_files /absent /elsewhere; }');
    const site = await startBehind('nginx', { edit });
    const write = site.sign(key, { method: 'POST', target: '/items/moved', body: '{}' });
    expect(await site.allows(write)).toMatchObject({ method: 'POST', url: '/items/moved' });
    const [first, second] = site.decisions;
    expect(second).toMatchObject({ accepted: true, request_id: first.request_id });
    await site.refuses(write, 401, 'signature.replayed');
  });

  test("neither the client nor the upstream can fetch a check's answer", async () => {
    const target = '/.countersign/auth-request';
    const upstream = await startUpstream((_hit, response) => response.setHeader('X-Accel-Redirect', target).end('ok'));
    const site = await startBehind('nginx', { upstream });
    expect((await site.send(site.sign(key, { target }))).status).toBe(404);
    const { response } = await site.allows(site.sign(key, { target: '/items' }));
    expect(JSON.stringify(response)).not.toContain(SECRET);
    expect(site.decisions).toHaveLength(1);
  });

  test('a chunked body is seen to be there', async () => {
    const site = await startBehind('nginx');
    const chunked = { target: '/strict', body: 'x', headers: { 'transfer-encoding': 'chunked' } };
    await site.refuses(chunked, 403, 'body.unavailable');
  });

  test('a plain auth_request, which leaves Content-Length on the check, works', async () => {
    const edit = adding(`
      location /items { auth_request /plain; proxy_pass http://application; }
      location = /plain {
        internal;
        proxy_pass http://countersign_checks;
        proxy_set_header X-Original-Method $request_method;
        proxy_set_header X-Original-URI $request_uri;
        proxy_set_header X-Request-Id $request_id;
      }`);
    const site = await startBehind('nginx', { edit });
    const write = site.sign(key, { method: 'POST', target: '/items', body: '{}' });
    await site.allows(write);
    const { status, headers } = await site.send(write);
    expect([status, headers['www-authenticate']]).toEqual([401, expect.stringContaining('Signature')]);
    expect(site.upstream.hits).toHaveLength(1);
  });
});

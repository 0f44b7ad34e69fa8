import { once } from 'node:events';
import { createLocalJWKSet, jwtVerify } from 'jose';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { REASON_STATUS } from '../../../src/model/reasons.js';
import { refuse } from '../../../src/model/refusal.js';
import { refusalAnswer } from '../../../src/server/forward-auth/answers.js';
import { FRONT_PROXY } from '../../../src/server/forward-auth/front-proxies.js';
import { respond } from '../../../src/server/respond.js';
import { resourceTokenOf } from '../../support/gateway.js';
import { startServer, startUpstream } from '../../support/servers.js';
import { makeKey } from '../../support/signing.js';
import { PROGRAMS, startBehind } from './real-proxies.js';
import { CALLER_CREDENTIALS, IDENTITY, SECRET } from './support.js';

const key = makeKey();

for (const proxy of ['nginx', 'caddy']) {
  describe.skipIf(!PROGRAMS[proxy])(`through ${proxy} with the shipped config`, () => {
    test('the upstream gets the identity and the credential, and the client gets neither', async () => {
      const site = await startBehind(proxy);
      const target = '/items/a%20b%3a%7E?a=1%202&b=c+d;e';
      const { url, headers, response } = await site.allows(site.sign(key, { target }));
      expect(url).toBe(target);
      expect(headers).toMatchObject({
        host: new URL(site.url).host,
        authorization: `Bearer ${SECRET}`,
        'countersign-key': key.thumbprint,
        'countersign-scope': '""',
        'countersign-body': 'none',
        'countersign-request-id': site.decisions[0].request_id,
      });
      expect(CALLER_CREDENTIALS.filter((name) => name in headers)).toEqual([]);
      expect(JSON.stringify(response)).not.toMatch(new RegExp(`${SECRET}|countersign-`));
      expect(site.run.stderr).not.toMatch(/\[warn\]/);
    });

    test("none of the client's own claims reaches the upstream", async () => {
      const site = await startBehind(proxy);
      const names = [
        ...IDENTITY.flatMap((name) => [name, name.replace('-', '_'), name.replace('-', '.')]),
        ...['authorization', 'x-api-key', 'x_api_key', 'x-http-method-override', 'x-original-url', 'x-rewrite-url'],
        ...['x-forwarded-uri', 'x-original-uri', 'x-forwarded-for', 'x-forwarded-host', 'forwarded', 'upgrade'],
      ];
      const forged = Object.fromEntries(names.map((name) => [name, 'forged']));
      const connection = `upgrade, ${IDENTITY.join(', ')}`;
      const { headers } = await site.allows({ target: '/open', headers: { ...forged, connection } });
      expect(JSON.stringify(headers)).not.toMatch(/forged|authorization|api-key/);
      expect(IDENTITY.filter((name) => !headers[name])).toEqual([]);
      expect(headers['countersign-subject']).toBe('anonymous');
    });

    test('the client cannot choose the request line that is judged', async () => {
      const site = await startBehind(proxy);
      const headers = { 'x-original-uri': '/open', 'x-forwarded-uri': '/open', connection: 'x-forwarded-uri' };
      await site.refuses({ target: '/items', headers }, 401, 'credential.missing');
      const read = site.sign(key, {
        target: '/items',
        headers: { 'x-original-method': 'GET', 'x-forwarded-method': 'GET' },
      });
      await site.refuses({ ...read, method: 'DELETE' }, 401, 'invalid_signature');
      await site.refuses({ target: '/.countersign/../items' }, 400, 'path.ambiguous');
    });

    test('a refusal arrives as the proxy listener would send it', async () => {
      const site = await startBehind(proxy, { routes: [{ path: '/both.html', accept: ['aauth-agent'] }] });
      const token = site.issuer.agentToken(key);
      const uncovered = site.sign(key, { target: '/both.html', token, cover: ['@method'] });
      for (const [message, reason] of [
        [{ target: '/both.html' }, 'credential.missing'],
        [uncovered, 'invalid_input'],
      ]) {
        const { headers, json } = await site.refuses(message, 401, reason);
        const direct = await site.sendDirect(message);
        const { date, 'countersign-request-id': id, 'content-length': length, ...expected } = direct.headers;
        expect(headers).toMatchObject({ ...expected, 'countersign-request-id': json.request_id });
        expect(json).toEqual({ ...direct.json, request_id: json.request_id });
      }
    });

    test('400, 403, 404 and 503 keep their status', async () => {
      const site = await startBehind(proxy);
      await site.refuses({ target: '/open/%2e%2e/items' }, 400, 'path.ambiguous');
      await site.refuses(site.sign(key, { method: 'POST', target: '/denied', body: '{}' }), 403, 'test.denied');
      await site.refuses({ target: '/nowhere' }, 404, 'route.no_match');
      await site.refuses(site.sign(key, { target: '/no-token' }), 503, 'inject.unavailable');
    });

    test('a 429 keeps its status, Retry-After and detail', async () => {
      const detail = 'Slow down: "é" costs $request_id {env.HOME} \u007f…';
      const limited = refuse('rate_limited', detail, { headers: { 'Retry-After': '7' } });
      const { url } = await startServer((_, response) =>
        respond(response, refusalAnswer(FRONT_PROXY[proxy], limited, 'r')),
      );
      const site = await startBehind(proxy, { checkUrl: url });
      const { headers, json } = await site.refuses({ target: '/open' }, 429, 'rate_limited');
      expect([headers['retry-after'], json.detail]).toEqual(['7', detail]);
    });

    test('an agent finds our keys, and its long resource token verifies with them', async () => {
      const scopes = Array.from({ length: 200 }, (_, at) => `reports.quarterly.${at}.read`);
      const site = await startBehind(proxy, { routes: [{ path: '/wide', accept: ['aauth-auth'], scopes }] });
      const signed = site.sign(key, { target: '/wide', token: site.issuer.agentToken(key) });
      const token = resourceTokenOf(await site.refuses(signed, 401, 'aauth.auth_token_required'));
      expect(token.length).toBeGreaterThan(4096);
      const { json: metadata } = await site.send({ target: '/.well-known/aauth-resource.json' });
      const keys = createLocalJWKSet(await (await fetch(metadata.jwks_uri)).json());
      expect((await jwtVerify(token, keys)).payload.scope).toBe(scopes.join(' '));
      await site.refuses({ target: '/.countersign/authorize' }, 405, 'route.wrong_method');

      const authToken = site.issuer.authToken(key, { aud: site.url, scope: 'data.read data.write' });
      const { headers } = await site.allows(site.sign(key, { target: '/scoped', token: authToken }));
      expect(headers['countersign-scope']).toBe('data.read data.write');
    });

    test.each([401, 403, 500])("the upstream's own %i passes as it is", async (status) => {
      const upstream = await startUpstream((_hit, response) => response.writeHead(status).end('mine'));
      const site = await startBehind(proxy, { upstream });
      expect(await site.send({ target: '/open' })).toMatchObject({ status, text: 'mine' });
    });

    test("a write passes once, whatever the client's X-Request-Id", async () => {
      const site = await startBehind(proxy);
      const cover = ['@method', '@authority', '@path', 'signature-key', 'content-digest', 'content-length'];
      const headers = { 'x-request-id': 'a'.repeat(32), 'content-length': '2' };
      const write = site.sign(key, { method: 'POST', target: '/items', body: '{}', cover, headers });
      const hit = await site.allows(write);
      expect([String(hit.body), hit.headers['countersign-body']]).toEqual(['{}', 'unverified']);
      await site.refuses(write, 401, 'signature.replayed');
    });

    test('a body is judged only on a path that goes through the proxy listener', async () => {
      const site = await startBehind(proxy);
      const post = (target, amount) => site.sign(key, { method: 'POST', target, body: JSON.stringify({ amount }) });
      await site.refuses(post('/amounts', 1), 403, 'policy.undecidable');
      await site.refuses({ target: '/strict', body: 'unlabelled' }, 403, 'body.unavailable');
      await site.refuses(post('/v1/refunds', 101), 403, 'test.too_much');
      await site.refuses({ ...post('/v1/refunds', 1), body: '{"amount":2}' }, 401, 'digest.mismatch');
      expect((await site.allows(post('/v1/refunds', 1))).headers.authorization).toBe(`Bearer ${SECRET}`);
    });

    test('a WebSocket is checked and then passed on', async () => {
      const site = await startBehind(proxy);
      new WebSocketServer({ server: site.upstream.server }).on('connection', (peer, { headers }) =>
        peer.send(headers['countersign-key']),
      );
      const socket = new WebSocket(`${site.url}/items`, { headers: site.sign(key, { target: '/items' }).headers });
      onTestFinished(() => socket.terminate());
      expect(String(await once(socket, 'message').then(([data]) => data))).toBe(key.thumbprint);
    });

    test('a route that takes no WebSocket sees the handshake, and refuses it', async () => {
      const site = await startBehind(proxy, { routes: [{ path: '/plain', accept: ['anonymous'], websocket: false }] });
      const headers = { connection: 'upgrade', upgrade: 'websocket' };
      await site.refuses({ target: '/plain', headers }, REASON_STATUS['route.no_websocket'], 'route.no_websocket');
    });

    test('nothing passes while the gateway gives no answer', async () => {
      const { url } = await startServer((request) => request.socket.destroy());
      const site = await startBehind(proxy, { checkUrl: url });
      const { status, json } = await site.send({ target: '/open' });
      expect([status, json?.reason_code]).toEqual(proxy === 'nginx' ? [503, 'gateway.error'] : [502, undefined]);
      expect(site.upstream.hits).toEqual([]);
    });
  });
}

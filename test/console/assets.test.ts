import { expect, test } from 'vitest';
import { ROLES } from '../../src/admin/endpoint.js';
import * as session from '../../src/console/session.js';
import { startRefunds } from '../approvals/support.js';
import { send } from '../support/gateway.js';

test('the console is on the admin listener alone, under a strict policy, and serves only its own files', async () => {
  const gateway = await startRefunds();
  const ask = (target, method) => send(gateway.adminUrl, { target, method });
  const { status, headers } = await ask('/');
  expect([status, headers['content-type']]).toEqual([200, 'text/html; charset=utf-8']);
  expect(headers['content-security-policy']).toMatch(
    /^default-src 'none'.*frame-ancestors 'none'.*trusted-types 'none'$/,
  );
  expect(headers['content-security-policy']).not.toContain('unsafe');
  expect((await ask('/console/main.js')).status).toBe(200);
  for (const target of ['/console/../index.js', '/console/%2e%2e/index.js', '/console/', '/console/tsconfig.json']) {
    expect((await ask(target)).status, target).toBe(404);
  }
  expect((await ask('/', 'POST')).status).toBe(405);
  expect((await ask('/v1/members', 'OPTIONS')).headers).not.toHaveProperty('access-control-allow-origin');
  expect((await gateway.send({ target: '/' })).status).toBe(404);
});

test("the console, which is built apart from the server, has the server's roles in the same order", () => {
  expect(session.ROLES).toEqual(ROLES);
});

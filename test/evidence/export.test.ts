import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { REFUNDS, ROUTE, startRefunds } from '../approvals/support.js';
import { rule } from '../mcp/support.js';
import { ADMIN_TOKEN } from '../support/admin.js';
import { runCli } from '../support/cli.js';
import { makeKey } from '../support/signing.js';

test('the commands export, verify offline, and tell whose key signed', async () => {
  const gateway = await startRefunds();
  await gateway.allows(gateway.refund(1));
  const run = (...args) =>
    runCli(['evidence', ...args], { cwd: gateway.dir, env: { COUNTERSIGN_ADMIN_TOKEN: ADMIN_TOKEN } });
  writeFileSync(join(gateway.dir, 'head.json'), (await run('head')).stdout);
  writeFileSync(join(gateway.dir, 'jwks.json'), (await gateway.send({ target: '/.well-known/jwks.json' })).text);
  writeFileSync(join(gateway.dir, 'other.pub'), JSON.stringify(makeKey().publicJwk));
  await run('export', '--out', 'all');
  await run('export', '--out', 'part', '--route', 'refunds', '--format', 'json');
  expect(await run('verify', 'all', '--key', 'jwks.json', '--anchor', 'head.json')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('3 events'),
  });
  expect((await run('verify', 'part')).stdout).toMatch(/only what matches.*anyone can sign/s);
  expect(await run('verify', 'all', '--key', 'other.pub')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('another key'),
  });
  writeFileSync(
    join(gateway.dir, 'all'),
    readFileSync(join(gateway.dir, 'all'), 'utf8').replace('"amount":1', '"amount":2'),
  );
  expect(await run('verify', 'all')).toMatchObject({ code: 1, stderr: expect.stringContaining('Broken at line') });
});

test('replay lists what a changed policy would decide otherwise, and what it cannot know', async () => {
  const stricter = [
    rule('deny', ['args.amount', '==', 7], ['args.email', 'ends_with', '@x.test']),
    rule('deny', ['args.amount', '==', 8], ['request.headers.x-region', 'exists']),
    rule('deny', ['request.query.force', '==', 'yes']),
    rule('deny', ['args.amount', '>', '9007199254740992']),
    rule('require_approval', ['args.amount', '>', 500], ['caller.kind', '==', 'key']),
    rule('allow'),
  ];
  const files = { 'new.yaml': { ...REFUNDS, rules: stricter } };
  const gateway = await startRefunds({ evidence: { redact: ['email'] }, routes: [ROUTE] }, { files });
  for (const amount of [1, 600, '7,"email":"a@x.test"', '1,"email":"a@x.test"', 8, 20_000, '9007199254740993'])
    await gateway.send(gateway.refund(amount));
  await gateway.send(gateway.refund(1, { target: '/refunds?force=yes' }));
  writeFileSync(join(gateway.dir, 'export'), (await gateway.admin('GET', '/v1/evidence/export?format=json')).text);
  for (const source of [[], ['--from', 'export']]) {
    const replay = async (policy) =>
      (await runCli(['policy', 'replay', policy, ...source], { cwd: gateway.dir })).stdout;
    const output = await replay('new.yaml');
    expect(output).toContain('8 replayed: 4 the same, 2 would differ, 2 cannot be judged');
    expect(output).toMatch(/allow \(rules\[2\]\) -> require_approval/);
    expect(output).toContain('needs args.email');
    expect(await replay('refunds.yaml')).toContain('8 the same');
  }
});

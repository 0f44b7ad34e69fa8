import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { exportEvidence } from '../../src/evidence/export.js';
import { FORMAT_NAMES, FORMATS } from '../../src/evidence/formats.js';
import { headOf } from '../../src/evidence/ledger.js';
import { signStatement } from '../../src/evidence/statements.js';
import { verifyFile } from '../../src/evidence/verify-file.js';
import { EventRows } from '../../src/store/evidence/event-rows.js';
import { REFUNDS, ROUTE, startRefunds } from '../approvals/support.js';
import { rule } from '../mcp/support.js';
import { ADMIN_TOKEN } from '../support/admin.js';
import { runCli } from '../support/cli.js';
import { folderWith } from '../support/files.js';
import { makeKey } from '../support/signing.js';
import { ledgerInMemory } from './support.js';

async function exported(ledger, format) {
  let text = '';
  for await (const piece of exportEvidence(ledger, FORMATS[format])) text += piece;
  return text;
}

const check = (text, anchors) => verifyFile(join(folderWith({ export: text }), 'export'), anchors);

describe.for(FORMAT_NAMES)('an export as %s', (format) => {
  test('verifies, and does not once any line is edited, dropped, repeated or moved, or it is cut short', async () => {
    const { ledger, grow } = await ledgerInMemory();
    await grow(3);
    await grow(2);
    const text = await exported(ledger, format);
    expect((await check(text)).statement.finding).toEqual({ valid: true, chains: 2, events: 5 });
    const lines = text.split(/(?<=\n)/);
    const changes = lines.flatMap((line, at) => [
      lines.with(at, ` ${line}`),
      lines.toSpliced(at, 1),
      lines.toSpliced(at, 0, line),
      lines.slice(0, at),
      [...lines.slice(0, at), line.slice(0, -1)],
      ...(at > 0 ? [lines.toSpliced(at - 1, 2, line, lines[at - 1])] : []),
    ]);
    for (const changed of changes) await expect(check(changed.join(''))).rejects.toHaveProperty('location');
  });
});

test('an edit is placed, and a chain signed anew by a stranger is no better', async () => {
  const { ledger, grow } = await ledgerInMemory();
  const chain = await grow(5);
  const edited = (await exported(ledger, 'jsonl')).replace('agent-2', 'agent-9');
  await expect(check(edited)).rejects.toHaveProperty('location', { line: 5, chain: chain.id, seq: 2 });
  await expect(check(await exported({ ...ledger, keys: async () => [] }, 'jsonl'))).rejects.toThrow(/unknown key/);
  await expect(check(await exported({ ...ledger, keys: async () => [] }, 'csv'))).rejects.toThrow(/found a break/);
});

test('an anchor shows a chain that was cut back or removed', async () => {
  const { ledger, grow } = await ledgerInMemory();
  const chain = await grow(3);
  const rolledBack = await exported(ledger, 'json');
  await grow(2, chain);
  const oneChain = await exported(ledger, 'json');
  await grow(1);
  const { checkpoints } = await headOf(ledger);
  await grow(2, chain);
  const whole = await exported(ledger, 'json');
  expect([JSON.parse(whole).items.length, (await check(whole, checkpoints)).check.events]).toEqual([11, 8]);
  for (const text of [rolledBack, oneChain]) await expect(check(text, checkpoints)).rejects.toThrow(/missing/);
  await expect(check(whole, [{ ...checkpoints[0], root: 'other' }])).rejects.toThrow(/differs/);
  const base = signStatement({ ...JSON.parse(chain.seal(true)), type: 'base' }, ledger.signer());
  await ledger.stored.setBase(chain.id, base.size, JSON.stringify(base));
  await expect(check(await exported(ledger, 'json'), checkpoints)).rejects.toThrow(/pruned past/);
});

test("a caller's text stays text in a spreadsheet and on a page", async () => {
  const { ledger, grow } = await ledgerInMemory();
  const chain = await grow(1);
  const rows = new EventRows();
  chain.add({ type: 'decision', subject: '=SUM(A1);+1"\r\nx', tool: '<img src=x>|`[a](b)' }, rows);
  rows.seal = chain.seal();
  await ledger.stored.append(rows);
  const [csv, markdown] = [await exported(ledger, 'csv'), await exported(ledger, 'markdown')];
  expect(csv).toContain(`"'=SUM(A1);'+1""\\u{d}\\u{a}x"`);
  expect(markdown).toContain('| `<img src=x>\\u007c\\u0060[a](b)` |');
});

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

import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { exportEvidence } from '../../src/evidence/export.js';
import { FORMAT_NAMES, FORMATS } from '../../src/evidence/formats.js';
import { headOf } from '../../src/evidence/ledger.js';
import { signStatement } from '../../src/evidence/statements.js';
import { verifyFile } from '../../src/evidence/verify-file.js';
import { EventRows } from '../../src/store/evidence/event-rows.js';
import { folderWith } from '../support/files.js';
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

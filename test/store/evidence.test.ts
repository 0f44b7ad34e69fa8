import { join } from 'node:path';
import Database from 'libsql';
import { describe, expect, test } from 'vitest';
import { EventRows } from '../../src/store/evidence/event-rows.js';
import { openPostgres } from '../../src/store/postgres/open.js';
import { openSqlite, openSqliteReadOnly } from '../../src/store/sqlite/open.js';
import { folderWith } from '../support/files.js';
import { postgresForFile } from '../support/stores.js';
import { closedWithTest } from './support.js';

const postgres = postgresForFile();

/** Over three stretches, from a clock that is set back every thousand events. */
const EVENTS = Array.from({ length: 5000 }, (_, seq) => ({
  at: new Date(1.8e12 + (seq % 1000) * 10 + (seq % 3)).toISOString(),
  chain: 'c',
  mission_id: seq % 700 === 0 ? 'rare' : undefined,
  reason_code: seq % 500 === 0 ? 'seldom' : 'often',
  seq,
  subject: `agent-${seq % 7}`,
  type: 'decision',
}));

async function store(evidence, events, rows = new EventRows()) {
  for (const event of events) rows.add(JSON.stringify(event));
  await evidence.openChain('c');
  await evidence.append(rows);
}

async function expectFound(evidence, filter) {
  const found = [];
  for (let page = await evidence.search(filter, 100); page.length > 0; ) {
    found.push(...page.map(({ event }) => JSON.parse(event).seq));
    page = await evidence.search(filter, 100, page.at(-1).cursor);
  }
  const { since = '', ...equal } = filter;
  const matches = (event) => event.at >= since && Object.entries(equal).every(([name, value]) => event[name] === value);
  const newestFirst = EVENTS.filter(matches).sort((a, b) => b.at.localeCompare(a.at) || b.seq - a.seq);
  expect(found).toEqual(newestFirst.map(({ seq }) => seq));
}

describe.for(['SQLite', 'PostgreSQL'])('%s', (name) => {
  const open = async () =>
    closedWithTest(
      await (name === 'SQLite' ? openSqlite(join(folderWith(), 'c.db')) : openPostgres(await postgres.newDatabase())),
    ).evidence;

  test('a search finds each event once, newest first, wherever it lies', async () => {
    const evidence = await open();
    expect(await evidence.search({ subject: 'agent-1' }, 10)).toEqual([]);
    await store(evidence, EVENTS);
    await expectFound(evidence, { subject: 'agent-3' });
    await expectFound(evidence, { subject: 'agent-3', since: EVENTS[900].at });
    await expectFound(evidence, { subject: 'agent-3', reason_code: 'seldom' });
    await expectFound(evidence, { subject: 'nobody' });
    await expectFound(evidence, { mission_id: 'rare' });
    await expectFound(evidence, { mission_id: 'rare', subject: 'agent-0', type: 'decision' });
  });

  test('events and seals are stored to the byte, from memory that is used again or has had to grow', async () => {
    const evidence = await open();
    const events = ['é€𝄞 "\\\n', 'short', '€'.repeat(400_000), 'last'].map((note, seq) => ({ ...EVENTS[seq], note }));
    const rows = new EventRows();
    await store(evidence, events.slice(0, 1), rows);
    rows.clear();
    rows.add(JSON.stringify(events[1]));
    rows.seal = '{"root":"ü"}';
    await store(evidence, events.slice(2), rows);
    await evidence.append(rows);
    expect(await evidence.range('c', 0, 10)).toEqual(
      events.map((event, seq) => ({ event: JSON.stringify(event), seal: seq === 1 ? '{"root":"ü"}' : null, seq })),
    );
  });
});

test('events in a database of version 10 are found by a dry run, and after its indexes are replaced', async () => {
  const file = join(folderWith(), 'c.db');
  const earlier = await openSqlite(file);
  await store(earlier.evidence, EVENTS);
  await earlier.close();
  const database = new Database(file);
  for (const name of ['subject', 'mission_id']) {
    database.exec(`drop index evidence_${name};
      create index evidence_${name} on evidence_events (${name}, at) where ${name} is not null`);
  }
  database.exec('update schema_version set version = 10');

  const dryRun = await openSqliteReadOnly(file);
  await expectFound(dryRun.evidence, { subject: 'agent-3' });
  await dryRun.close();

  const { evidence } = closedWithTest(await openSqlite(file));
  await expectFound(evidence, { subject: 'agent-3' });
  await expectFound(evidence, { mission_id: 'rare' });
  expect(database.prepare("select sql from sqlite_master where name = 'evidence_subject'").get().sql).toContain('>>');
  database.close();
});

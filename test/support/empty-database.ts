import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { openSqlite } from '../../src/store/sqlite/open.js';

let bytes;

async function migrateOnce() {
  const dir = mkdtempSync(join(tmpdir(), 'countersign-'));
  await (await openSqlite(join(dir, 'empty.db'))).close();
  const file = readFileSync(join(dir, 'empty.db'));
  rmSync(dir, { recursive: true });
  return file;
}

/** A migrated, empty SQLite file, which spares each test's gateway the migrations. The store's tests and spawned gateways run them. */
export function emptyDatabase() {
  bytes ??= migrateOnce();
  return bytes;
}

import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'libsql';
import { expect, test } from 'vitest';
import { openSqlite, openSqliteReadOnly } from '../../src/store/sqlite/open.js';
import { folderWith } from '../support/files.js';

const newFile = () => join(folderWith(), 'data', 'c.db');

function runSql(file, sql) {
  const database = new Database(file);
  database.exec(sql);
  database.close();
}

test('a database of the first version is migrated with its rows', async () => {
  const file = join(folderWith(), 'c.db');
  runSql(
    file,
    `create table schema_version (id integer primary key, version integer not null);
     insert into schema_version values (1, 1);
     create table bundle_sequences (bundle_id text primary key, sequence bigint not null);
     insert into bundle_sequences values ('orders', 7)`,
  );
  const store = await openSqlite(file);
  expect(await store.bundleSequences.highest('orders')).toBe(7);
  expect((await store.revocations.changesAfter(0)).changes).toEqual([]);
  await store.close();
});

test('a database from a newer release is refused', async () => {
  const file = newFile();
  await (await openSqlite(file)).close();
  expect(statSync(file).mode & 0o777).toBe(0o600);
  runSql(file, 'update schema_version set version = 999');
  await expect(openSqlite(file)).rejects.toThrow(/newer release/);
  await expect(openSqliteReadOnly(file)).rejects.toThrow(/newer release/);
});

test('a dry run sees what is stored, and stores nothing', async () => {
  const file = newFile();
  await (await openSqliteReadOnly(file)).close();
  expect(existsSync(file)).toBe(false);
  const store = await openSqlite(file);
  await store.bundleSequences.advance('b', 5);
  const dry = await openSqliteReadOnly(file);
  expect([await dry.bundleSequences.advance('b', 4), await dry.bundleSequences.advance('b', 9)]).toEqual([5, 9]);
  expect(await store.bundleSequences.highest('b')).toBe(5);
  await Promise.all([dry.close(), store.close()]);
});

test('a write that found the database busy leaves the connection seeing what others write', async () => {
  const file = newFile();
  const store = await openSqlite(file);
  const other = new Database(file);
  other.exec("begin immediate; insert into bundle_sequences values ('b', 7)");
  await expect(store.bundleSequences.advance('b', 1)).rejects.toThrow(/locked/);
  expect(await store.bundleSequences.highest('b')).toBeUndefined();
  other.exec('commit');
  expect(await store.bundleSequences.highest('b')).toBe(7);
  other.close();
  await store.close();
});

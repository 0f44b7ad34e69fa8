import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { Kysely, SqliteDialect } from 'kysely';
import Database from 'libsql';
import { type DurableStore, durableStore, withoutWrites } from './durable.js';
import { isUpToDate, migrate, type Tables } from './migrations.js';

/** Opens the embedded database, making and migrating it as needed. `:memory:` keeps nothing. */
export async function openSqlite(file: string): Promise<DurableStore> {
  if (file !== ':memory:') {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    closeSync(openSync(file, 'a', 0o600));
  }
  const database = new Database(file);
  const db = new Kysely<Tables>({ dialect: new SqliteDialect({ database }) });
  try {
    database.exec('pragma busy_timeout = 5000; pragma journal_mode = wal; pragma synchronous = full');
    await migrate(db);
  } catch (error) {
    database.close();
    throw error;
  }
  return durableStore(db);
}

/** Reads the database if there is one, and neither makes, migrates nor changes it. */
export async function peekSqlite(file: string): Promise<DurableStore> {
  if (existsSync(file)) {
    const database = new Database(file);
    database.exec('pragma busy_timeout = 5000; pragma query_only = on');
    const db = new Kysely<Tables>({ dialect: new SqliteDialect({ database }) });
    if (await isUpToDate(db)) return withoutWrites(durableStore(db));
    await db.destroy();
  }
  return openSqlite(':memory:');
}

import { Kysely, PostgresDialect, sql } from 'kysely';
import { type DurableStore, durableStore, withoutWrites } from '../durable.js';
import { isReadable, migrate } from '../migrations.js';
import type { Tables } from '../schema.js';
import { boundedPool } from './pool.js';

/** Any number that nothing else in the database locks. */
const MIGRATION_LOCK = 0x63_73_69_67;

/** Connects to the shared database, and migrates it as needed. */
export async function openPostgres(url: string): Promise<DurableStore> {
  const db = connect(url);
  try {
    const { rows } = await sql<{ server_encoding: string }>`show server_encoding`.execute(db);
    if (rows[0]?.server_encoding !== 'UTF8') throw new Error('its encoding has to be UTF8');
    // "create table if not exists" fails when two run it at once, so replicas that start together take turns.
    await migrate(db, (transaction) => sql`select pg_advisory_xact_lock(${MIGRATION_LOCK})`.execute(transaction));
  } catch (error) {
    await db.destroy();
    throw error;
  }
  return durableStore(db);
}

/** Reads the database and never changes it. Undefined if it has yet to be migrated. */
export async function openPostgresReadOnly(url: string): Promise<DurableStore | undefined> {
  const db = connect(url);
  let store: DurableStore | undefined;
  try {
    const { rows } = await sql`select 1 where to_regclass('schema_version') is not null`.execute(db);
    if (rows.length > 0 && (await isReadable(db))) store = withoutWrites(durableStore(db));
    return store;
  } finally {
    if (!store) await db.destroy();
  }
}

function connect(url: string): Kysely<Tables> {
  return new Kysely<Tables>({ dialect: new PostgresDialect({ pool: boundedPool(url) }) });
}

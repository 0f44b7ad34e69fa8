import { type Kysely, sql } from 'kysely';

export interface Tables {
  schema_version: { id: number; version: number };
  bundle_sequences: { bundle_id: string; sequence: number };
  revoked_tokens: { issuer: string; token_id: string; keep_until: number };
}

type Migration = (db: Kysely<Tables>) => Promise<unknown>;

/** The database's version is the number of these that have run. Append to the list; never edit a released entry. */
const MIGRATIONS: readonly Migration[] = [
  (db) =>
    db.schema
      .createTable('bundle_sequences')
      .addColumn('bundle_id', 'text', (column) => column.primaryKey())
      .addColumn('sequence', 'bigint', (column) => column.notNull())
      .execute(),
  (db) =>
    db.schema
      .createTable('revoked_tokens')
      .addColumn('issuer', 'text', (column) => column.notNull())
      .addColumn('token_id', 'text', (column) => column.notNull())
      .addColumn('keep_until', 'bigint', (column) => column.notNull())
      .addPrimaryKeyConstraint('revoked_tokens_key', ['issuer', 'token_id'])
      .execute(),
];

/** Brings the database up to date in one transaction, so that a crash leaves it at the version it had. */
export async function migrate(db: Kysely<Tables>): Promise<void> {
  await sql`create table if not exists schema_version (id integer primary key, version integer not null)`.execute(db);
  await db.transaction().execute(async (transaction) => {
    // Writing first takes the lock, so of two processes that start together one waits for the other.
    const { version } = await transaction
      .insertInto('schema_version')
      .values({ id: 1, version: 0 })
      .onConflict((conflict) => conflict.column('id').doUpdateSet({ id: 1 }))
      .returning('version')
      .executeTakeFirstOrThrow();
    requireKnown(version);
    for (const migration of MIGRATIONS.slice(version)) await migration(transaction);
    await transaction.updateTable('schema_version').set({ version: MIGRATIONS.length }).execute();
  });
}

/** Rejects if a newer release wrote the database. */
export async function isUpToDate(db: Kysely<Tables>): Promise<boolean> {
  const tables = await db.introspection.getTables();
  if (!tables.some(({ name }) => name === 'schema_version')) return false;
  const { version = 0 } = (await db.selectFrom('schema_version').select('version').executeTakeFirst()) ?? {};
  requireKnown(version);
  return version === MIGRATIONS.length;
}

function requireKnown(version: number): void {
  if (version > MIGRATIONS.length) {
    throw new Error(`a newer release wrote it: version ${version}, and this one knows up to ${MIGRATIONS.length}`);
  }
}

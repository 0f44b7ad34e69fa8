import { type Kysely, sql } from 'kysely';

export interface Tables {
  schema_version: { id: number; version: number };
  bundle_sequences: { bundle_id: string; sequence: number };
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
    if (version > MIGRATIONS.length) {
      throw new Error(`a newer release wrote it: version ${version}, and this one knows up to ${MIGRATIONS.length}`);
    }
    for (const migration of MIGRATIONS.slice(version)) await migration(transaction);
    await transaction.updateTable('schema_version').set({ version: MIGRATIONS.length }).execute();
  });
}

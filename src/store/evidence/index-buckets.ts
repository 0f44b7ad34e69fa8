import { type Kysely, type RawBuilder, sql } from 'kysely';
import { isPostgres } from './tables.js';

// In a plain index by subject, each caller has a page of its own, and SQLite writes every such page anew with each
// commit. So these indexes are sorted by bucket first: a commit touches a few pages, and a search looks in each bucket.

/** The columns that have many distinct values in use at once. */
export const BUCKETED_COLUMNS = ['mission_id', 'subject'] as const;

/** A bucket is 2,048 events. It is part of the stored indexes, so changing it takes a migration. */
const BUCKET_BITS = 11;

export async function indexByBucket<T>(db: Kysely<T>): Promise<void> {
  if (isPostgres(db)) return;
  for (const name of BUCKETED_COLUMNS) {
    await sql.raw(`drop index evidence_${name}`).execute(db);
    // The index includes the other filter columns, so that a search skips a busy caller's events without reading them.
    const columns = `id >> ${BUCKET_BITS}, ${name}, at, id, type, reason_code, route_id`;
    await sql
      .raw(`create index evidence_${name} on evidence_events (${columns}) where ${name} is not null`)
      .execute(db);
  }
}

/** Forces the use of the bucketed index. The planner would otherwise pick the time index, and read every event. */
export function byBucket(name: (typeof BUCKETED_COLUMNS)[number]): 'evidence_events' {
  // Kysely has no API for `indexed by`, but writes an alias verbatim.
  return sql.raw('evidence_events').as(sql.raw(`evidence_events indexed by evidence_${name}`)) as never;
}

/** Matches every bucket that holds an event. Each bucket is found from the one before it. */
export const IN_ANY_BUCKET: RawBuilder<boolean> = sql.raw(`id >> ${BUCKET_BITS} in (
  with recursive buckets (n) as (
    select (select min(id) from evidence_events) >> ${BUCKET_BITS}
    union all select (select min(id) from evidence_events where id >= (n + 1) * ${2 ** BUCKET_BITS}) >> ${BUCKET_BITS}
    from buckets where n is not null)
  select n from buckets)`);

import { type Kysely, type RawBuilder, sql } from 'kysely';
import { isPostgres } from './evidence-tables.js';

// In a plain index by subject, each caller has a page of its own, and SQLite writes every such page anew with each
// commit. So these indexes are sorted by stretch first: a commit touches a few pages, and a search looks in each stretch.

/** The members of which many values are in use at once. */
export const SCATTERED = ['mission_id', 'subject'] as const;

/** 2,048 events. */
const STRETCH = 'id >> 11';

export async function indexByStretch<T>(db: Kysely<T>): Promise<void> {
  if (isPostgres(db)) return;
  for (const name of SCATTERED) {
    await sql.raw(`drop index evidence_${name}`).execute(db);
    const columns = `${STRETCH}, ${name}, at`;
    await sql
      .raw(`create index evidence_${name} on evidence_events (${columns}) where ${name} is not null`)
      .execute(db);
  }
}

/** The table, read by this index. The planner would rather take the one that is in order of time, and read every event. */
export function byStretch(name: (typeof SCATTERED)[number]): 'evidence_events' {
  return sql.raw(`evidence_events`).as(sql.raw(`evidence_events indexed by evidence_${name}`)) as never;
}

export const IN_ANY_STRETCH: RawBuilder<boolean> = sql.raw(`${STRETCH} in (
  with recursive stretches (n) as (
    select ${STRETCH} from (select min(id) as id from evidence_events)
    union all select n + 1 from stretches where n < (select ${STRETCH} from (select max(id) as id from evidence_events)))
  select n from stretches)`);

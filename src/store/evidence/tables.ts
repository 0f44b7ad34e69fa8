import { hash } from 'node:crypto';
import { type Kysely, PostgresAdapter, sql } from 'kysely';

/** The members by which events are found. */
export const INDEXED = ['subject', 'mission_id', 'route_id', 'reason_code'] as const;

export const MAX_INDEXED_LENGTH = 512;

/** Shortens a value to fit in an index. An oversized value would make its whole commit fail on every retry. */
export function indexable(value: string): string {
  return value.length <= MAX_INDEXED_LENGTH ? value : `${value.slice(0, 200)}…sha256:${hash('sha256', value)}`;
}

export function isPostgres<T>(db: Kysely<T>): boolean {
  return db.getExecutor().adapter instanceof PostgresAdapter;
}

const KEPT = 'old.seq >= coalesce((select pruned from evidence_chains where chain = old.chain), 0)';

const NOT_A_PRUNING = 'new.chain <> old.chain or new.pruned <= old.pruned or new.base is null';

const SQLITE_GUARDS = [
  ['update on evidence_events', 'true'],
  ['delete on evidence_events', KEPT],
  ['delete on evidence_chains', 'true'],
  ['update on evidence_chains', NOT_A_PRUNING],
].map(
  ([on, when], index) =>
    `create trigger evidence_guard_${index} before ${on} when ${when} begin select raise(abort, 'evidence is append-only'); end`,
);

const POSTGRES_GUARDS = [
  `create function evidence_guard() returns trigger language plpgsql as $$ begin
    if tg_op = 'DELETE' and tg_level = 'ROW' then if not (${KEPT}) then return old; end if; end if;
    raise exception 'evidence is append-only';
  end $$`,
  ...[
    ['delete on evidence_events', 'row'],
    ['update or truncate on evidence_events', 'statement'],
    ['delete or truncate on evidence_chains', 'statement'],
    ['update on evidence_chains', `row when (${NOT_A_PRUNING})`],
  ].map(
    ([on, each], index) =>
      `create trigger evidence_guard_${index} before ${on} for each ${each} execute function evidence_guard()`,
  ),
];

export async function createEvidenceTables<T>(db: Kysely<T>): Promise<void> {
  const pg = isPostgres(db);
  const derived = (name: string, type = pg ? 'text collate "C"' : 'text'): string =>
    `${name} ${type} generated always as (cast(event ->> '${name}' as ${type.split(' ')[0]})) ${pg ? 'stored' : 'virtual'}`;
  const statements = [
    'create table evidence_chains (chain text primary key, pruned bigint not null, base text)',
    `create table evidence_events (id ${pg ? 'bigserial' : 'integer'} primary key, event ${pg ? 'json' : 'text'} not null, seal text,
      ${derived('seq', 'bigint')}, ${['chain', 'at', 'type', ...INDEXED].map((name) => derived(name)).join(', ')})`,
    'create unique index evidence_place on evidence_events (chain, seq)',
    'create index evidence_at on evidence_events (at)',
    "create index evidence_type on evidence_events (type, at) where type <> 'decision'",
    ...INDEXED.map(
      (name) => `create index evidence_${name} on evidence_events (${name}, at) where ${name} is not null`,
    ),
    ...(pg ? POSTGRES_GUARDS : SQLITE_GUARDS),
  ];
  for (const statement of statements) await sql.raw(statement).execute(db);
}

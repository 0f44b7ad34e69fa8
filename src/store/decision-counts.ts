import { type Kysely, sql } from 'kysely';
import { isoTime } from '../model/time.js';
import { isPostgres } from './evidence-tables.js';
import type { Tables } from './migrations.js';

export const OUTCOMES = ['allow', 'warn', 'held', 'deny'] as const;

export type Outcome = (typeof OUTCOMES)[number];

/** A period is named by the first `length` characters of its start in ISO form. */
export const STEPS = {
  minute: { length: 16, ms: 60_000, kept: 180 },
  hour: { length: 13, ms: 3_600_000, kept: 168 },
} as const;

export type Step = keyof typeof STEPS;

export interface DecisionCountTables {
  /** Kept by a trigger on the evidence, so reading costs the same however many events there are. It is not signed. */
  decision_counts: { step: Step; period: string; chain: string; route_id: string; outcome: Outcome; total: number };
}

export interface DecisionCounts {
  /** From the period that `since` is in. `at` is the start of a period. */
  read(
    step: Step,
    since: number,
    routes: readonly string[] | undefined,
  ): Promise<{ at: number; outcome: Outcome; count: number }[]>;
  prune(now: number): Promise<void>;
}

export function decisionCounts(db: Kysely<Tables>): DecisionCounts {
  const periodOf = (step: Step, time: number): string => isoTime(time).slice(0, STEPS[step].length);
  return {
    async read(step, since, routes) {
      if (routes?.length === 0) return [];
      const all = db
        .selectFrom('decision_counts')
        .select(['period', 'outcome', db.fn.sum('total').as('count')])
        .where('step', '=', step)
        .where('period', '>=', periodOf(step, since))
        .groupBy(['period', 'outcome']);
      const rows = await (routes ? all.where('route_id', 'in', routes) : all).execute();
      return rows.map(({ period, outcome, count }) => ({
        at: Date.parse(`${period}${step === 'hour' ? ':00' : ''}:00Z`),
        outcome,
        count: Number(count),
      }));
    },
    async prune(now) {
      for (const step of Object.keys(STEPS) as Step[]) {
        const oldest = periodOf(step, now - STEPS[step].kept * STEPS[step].ms);
        await db.deleteFrom('decision_counts').where('step', '=', step).where('period', '<', oldest).execute();
      }
    },
  };
}

export async function createDecisionCounts<T>(db: Kysely<T>): Promise<void> {
  const pg = isPostgres(db);
  const row = pg ? 'added' : 'new';
  // A poll of a held request has no route, and decides nothing new.
  const isCounted = `${row}.type in ('decision', 'refusals') and ${row}.at is not null
    and (${row}.route_id is not null or coalesce(${row}.reason_code, '') <> 'approval.pending')`;
  const route = `coalesce(${row}.route_id, '')`;
  const outcome = `case when ${row}.reason_code = 'approval.pending' then 'held'
    else coalesce(${row}.event ->> 'outcome', 'deny') end`;
  const count = `case when ${row}.type = 'refusals' then coalesce(cast(${row}.event ->> 'count' as bigint), 1) else 1 end`;
  const steps = "(select 'minute' as step, 16 as length union all select 'hour', 13) as steps";
  const period = `substr(${row}.at, 1, steps.length)`;
  const add = (select: string): string => `insert into decision_counts ${select}
    on conflict (step, period, chain, route_id, outcome) do update set total = decision_counts.total + excluded.total`;
  const text = pg ? 'text collate "C" not null' : 'text not null';
  const statements = [
    `create table decision_counts (step ${text}, period ${text}, chain ${text}, route_id ${text}, outcome ${text},
      total bigint not null, primary key (step, period, chain, route_id, outcome))${pg ? '' : ' without rowid'}`,
    ...(pg
      ? [
          // Each chain has its own rows, so that replicas never wait on each other.
          `create function count_decisions() returns trigger language plpgsql as $$ begin
            ${add(`select steps.step, ${period}, added.chain, ${route}, ${outcome}, sum(${count})
              from added, ${steps} where ${isCounted} group by 1, 2, 3, 4, 5`)};
            return null;
          end $$`,
          `create trigger count_decisions after insert on evidence_events referencing new table as added
            for each statement execute function count_decisions()`,
        ]
      : [
          `create trigger count_decisions after insert on evidence_events when ${isCounted} begin
            ${add(`values ('minute', substr(new.at, 1, 16), '', ${route}, ${outcome}, ${count})`)};
            ${add(`values ('hour', substr(new.at, 1, 13), '', ${route}, ${outcome}, ${count})`)};
          end`,
        ]),
  ];
  for (const statement of statements) await sql.raw(statement).execute(db);
}

import { randomBytes } from 'node:crypto';
import { type Kysely, sql } from 'kysely';
import { isoTime } from '../util/time.js';
import { isPostgres } from './evidence/tables.js';
import type { Outcome, Tables } from './schema.js';

/** A period is named by the first `length` characters of its start in ISO form. */
export const STEPS = {
  minute: { length: 16, ms: 60_000, kept: 180 },
  hour: { length: 13, ms: 3_600_000, kept: 168 },
} as const;

const ROWS_AT_ONCE = 500;

export type Step = keyof typeof STEPS;

export interface Count {
  /** The first 16 characters of an ISO time, such as `2026-01-31T09:30`. */
  readonly minute: string;
  readonly routeId: string;
  readonly outcome: Outcome;
  total: number;
}

export interface DecisionCounts {
  add(counts: readonly Count[]): Promise<void>;
  /** Reads the counts from the period that contains `since` onwards. `at` is the start of a period. */
  read(
    step: Step,
    since: number,
    routes: readonly string[] | undefined,
  ): Promise<{ at: number; outcome: Outcome; count: number }[]>;
  prune(now: number): Promise<void>;
}

export function decisionCounts(db: Kysely<Tables>): DecisionCounts {
  const periodOf = (step: Step, time: number): string => isoTime(time).slice(0, STEPS[step].length);
  const writer = randomBytes(6).toString('hex');
  return {
    async add(counts) {
      // One minute at a time, since a statement may not name a row twice.
      for (const minute of new Set(counts.map((count) => count.minute))) {
        const rows = counts
          .filter((count) => count.minute === minute)
          .flatMap(({ routeId: route_id, outcome, total }) =>
            (Object.keys(STEPS) as Step[]).map((step) => ({
              step,
              period: minute.slice(0, STEPS[step].length),
              writer,
              route_id,
              outcome,
              total,
            })),
          );
        for (let at = 0; at < rows.length; at += ROWS_AT_ONCE) {
          await db
            .insertInto('decision_counts')
            .values(rows.slice(at, at + ROWS_AT_ONCE))
            .onConflict((conflict) =>
              conflict
                .columns(['step', 'period', 'writer', 'route_id', 'outcome'])
                .doUpdateSet({ total: sql`decision_counts.total + excluded.total` }),
            )
            .execute();
        }
      }
    },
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
  const text = isPostgres(db) ? 'text collate "C" not null' : 'text not null';
  await sql
    .raw(`create table decision_counts (step ${text}, period ${text}, writer ${text}, route_id ${text}, outcome ${text},
      total bigint not null, primary key (step, period, writer, route_id, outcome))`)
    .execute(db);
}

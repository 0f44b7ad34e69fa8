import { type Kysely, sql } from 'kysely';
import type { Revocation } from '../model/revocation.js';
import type { Tables } from './schema.js';

/** The most revocations in one write or one page of changes. */
export const REVOCATION_BATCH = 1000;

export interface StoredRevocations {
  /** Each revocation must name a different thing. A revocation that is older than the stored one changes nothing. */
  add(...revocations: Revocation[]): Promise<void>;
  /**
   * Returns the next changes after `revision`, which starts at 0, and the revision to pass next. No change is skipped.
   */
  changesAfter(revision: number): Promise<{ changes: Revocation[]; revision: number }>;
  prune(now: number): Promise<void>;
}

export function storedRevocations(db: Kysely<Tables>): StoredRevocations {
  const rows = db.selectFrom('revocations').selectAll().orderBy('revision').limit(REVOCATION_BATCH);
  return {
    add: (...revocations) => db.transaction().execute((transaction) => insert(transaction, revocations)),
    async changesAfter(revision) {
      const page = await rows.where('revision', '>', revision).execute();
      return { changes: page.map(toRevocation), revision: Number(page.at(-1)?.revision ?? revision) };
    },
    async prune(now) {
      await db.deleteFrom('revocations').where('keep_until', '<=', now).execute();
    },
  };
}

async function insert(transaction: Kysely<Tables>, revocations: readonly Revocation[]): Promise<void> {
  const last = await takeRevisions(transaction, 'revocations', revocations.length);
  const rows = revocations.map(({ issuer, target, value, inForceUntil, changedAt, keepUntil }, index) => ({
    issuer,
    target,
    value,
    in_force_until: inForceUntil,
    changed_at: changedAt,
    keep_until: keepUntil,
    revision: last - index,
  }));
  await transaction
    .insertInto('revocations')
    .values(rows)
    .onConflict((conflict) =>
      conflict
        .columns(['issuer', 'target', 'value'])
        .doUpdateSet(({ ref }) => ({
          in_force_until: ref('excluded.in_force_until'),
          changed_at: ref('excluded.changed_at'),
          keep_until: ref('excluded.keep_until'),
          revision: ref('excluded.revision'),
        }))
        .where(
          sql<boolean>`(revocations.changed_at, revocations.in_force_until) < (excluded.changed_at, excluded.in_force_until)`,
        ),
    )
    .execute();
}

/**
 * Reserves `count` revisions and returns the last. The row stays locked until the commit, so revisions become visible
 * in order, which a SQL sequence would not ensure. Revisions never fall behind the clock, so they still rise after a
 * backup is restored.
 */
async function takeRevisions(transaction: Kysely<Tables>, feed: string, count: number): Promise<number> {
  const next = sql<number>`case when revisions.latest + ${count} > excluded.latest
    then revisions.latest + ${count} else excluded.latest end`;
  const { latest } = await transaction
    .insertInto('revisions')
    .values({ feed, latest: Date.now() + count })
    .onConflict((conflict) => conflict.column('feed').doUpdateSet({ latest: next }))
    .returning('latest')
    .executeTakeFirstOrThrow();
  return Number(latest);
}

function toRevocation({ issuer, target, value, ...row }: Tables['revocations']): Revocation {
  const times = {
    inForceUntil: Number(row.in_force_until),
    changedAt: Number(row.changed_at),
    keepUntil: Number(row.keep_until),
  };
  return { issuer, target, value, ...times };
}

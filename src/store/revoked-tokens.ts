import { type Kysely, sql } from 'kysely';
import type { Tables } from './migrations.js';

/** The most tokens in one write or one page of changes. */
export const REVOCATION_BATCH = 1000;

export interface RevokedToken {
  readonly issuer: string;
  readonly tokenId: string;
  /** Milliseconds since the Unix epoch. By then the token has expired. */
  readonly keepUntil: number;
}

export interface RevokedTokens {
  /** Takes distinct tokens. A second revocation of one can lengthen `keepUntil`, and never shortens it. */
  add(...tokens: RevokedToken[]): Promise<void>;
  list(now: number): Promise<RevokedToken[]>;
  /** The next changes after `revision`, which is 0 at first, and the revision to ask with next. None is skipped. */
  changesAfter(revision: number): Promise<{ tokens: RevokedToken[]; revision: number }>;
  prune(now: number): Promise<void>;
}

export function revokedTokens(db: Kysely<Tables>): RevokedTokens {
  const rows = db.selectFrom('revoked_tokens').selectAll();
  return {
    add: (...tokens) => db.transaction().execute((transaction) => insert(transaction, tokens)),
    list: async (now) => (await rows.where('keep_until', '>', now).execute()).map(toToken),
    async changesAfter(revision) {
      const page = await rows.where('revision', '>', revision).orderBy('revision').limit(REVOCATION_BATCH).execute();
      return { tokens: page.map(toToken), revision: Number(page.at(-1)?.revision ?? revision) };
    },
    async prune(now) {
      await db.deleteFrom('revoked_tokens').where('keep_until', '<=', now).execute();
    },
  };
}

async function insert(transaction: Kysely<Tables>, tokens: readonly RevokedToken[]): Promise<void> {
  const last = await takeRevisions(transaction, 'revoked_tokens', tokens.length);
  const rows = tokens.map(({ issuer, tokenId, keepUntil }, index) => ({
    issuer,
    token_id: tokenId,
    keep_until: Math.ceil(keepUntil),
    revision: last - index,
  }));
  await transaction
    .insertInto('revoked_tokens')
    .values(rows)
    .onConflict((conflict) =>
      conflict
        .columns(['issuer', 'token_id'])
        .doUpdateSet(({ ref }) => ({ keep_until: ref('excluded.keep_until'), revision: ref('excluded.revision') }))
        .whereRef('revoked_tokens.keep_until', '<', 'excluded.keep_until'),
    )
    .execute();
}

/**
 * Gives the last of `count` new revisions. The row stays locked until the commit, so revisions become visible in
 * order, which a sequence would not ensure. They keep up with the time, and so still rise after a restored backup.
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

function toToken(row: Tables['revoked_tokens']): RevokedToken {
  return { issuer: row.issuer, tokenId: row.token_id, keepUntil: Number(row.keep_until) };
}

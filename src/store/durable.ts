import type { Kysely } from 'kysely';
import type { Tables } from './migrations.js';

/** The highest `sequence` ever accepted for each bundle. */
export interface BundleSequences {
  highest(bundleId: string): Promise<number | undefined>;
  /** Records `sequence` unless a higher one is there, in one step, and gives the highest. */
  advance(bundleId: string, sequence: number): Promise<number>;
}

export interface RevokedToken {
  readonly issuer: string;
  readonly tokenId: string;
  /** Milliseconds since the Unix epoch. By then the token has expired. */
  readonly keepUntil: number;
}

export interface RevokedTokens {
  /** A second revocation of one token can lengthen `keepUntil`, and never shortens it. */
  add(token: RevokedToken): Promise<void>;
  list(now: number): Promise<RevokedToken[]>;
  prune(now: number): Promise<void>;
}

/** What must outlast a restart. */
export interface DurableStore {
  readonly bundleSequences: BundleSequences;
  readonly revokedTokens: RevokedTokens;
  close(): Promise<void>;
}

export function durableStore(db: Kysely<Tables>): DurableStore {
  return { bundleSequences: bundleSequences(db), revokedTokens: revokedTokens(db), close: () => db.destroy() };
}

/** The store as a dry run sees it: what it would write is dropped. */
export function withoutWrites({
  bundleSequences: { highest },
  revokedTokens: { list },
  close,
}: DurableStore): DurableStore {
  const nothing = async (): Promise<void> => {};
  return {
    bundleSequences: { highest, advance: async (id, sequence) => Math.max(sequence, (await highest(id)) ?? sequence) },
    revokedTokens: { list, add: nothing, prune: nothing },
    close,
  };
}

function bundleSequences(db: Kysely<Tables>): BundleSequences {
  const highest = async (bundleId: string): Promise<number | undefined> => {
    const row = await db
      .selectFrom('bundle_sequences')
      .select('sequence')
      .where('bundle_id', '=', bundleId)
      .executeTakeFirst();
    return row && Number(row.sequence);
  };
  return {
    highest,
    async advance(bundleId, sequence) {
      await db
        .insertInto('bundle_sequences')
        .values({ bundle_id: bundleId, sequence })
        .onConflict((conflict) =>
          conflict.column('bundle_id').doUpdateSet({ sequence }).where('bundle_sequences.sequence', '<', sequence),
        )
        .execute();
      return (await highest(bundleId)) ?? sequence;
    },
  };
}

function revokedTokens(db: Kysely<Tables>): RevokedTokens {
  return {
    async add({ issuer, tokenId, keepUntil }) {
      await db
        .insertInto('revoked_tokens')
        .values({ issuer, token_id: tokenId, keep_until: keepUntil })
        .onConflict((conflict) =>
          conflict
            .columns(['issuer', 'token_id'])
            .doUpdateSet({ keep_until: keepUntil })
            .where('revoked_tokens.keep_until', '<', keepUntil),
        )
        .execute();
    },
    async list(now) {
      const rows = await db.selectFrom('revoked_tokens').selectAll().where('keep_until', '>', now).execute();
      return rows.map((row) => ({ issuer: row.issuer, tokenId: row.token_id, keepUntil: Number(row.keep_until) }));
    },
    async prune(now) {
      await db.deleteFrom('revoked_tokens').where('keep_until', '<=', now).execute();
    },
  };
}

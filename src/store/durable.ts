import type { Kysely } from 'kysely';
import type { Tables } from './migrations.js';

/** The highest `sequence` ever accepted for each bundle. */
export interface BundleSequences {
  highest(bundleId: string): Promise<number | undefined>;
  /** Records `sequence` unless a higher one is there, in one step, and gives the highest. */
  advance(bundleId: string, sequence: number): Promise<number>;
}

/** What must outlast a restart. */
export interface DurableStore {
  readonly bundleSequences: BundleSequences;
  close(): Promise<void>;
}

export function durableStore(db: Kysely<Tables>): DurableStore {
  return { bundleSequences: bundleSequences(db), close: () => db.destroy() };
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

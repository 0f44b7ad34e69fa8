import { isoTime } from '../util/time.js';
import { canonicalText } from './canonical.js';
import type { Ledger } from './ledger.js';
import type { Evidence } from './recorder.js';
import { type Checkpoint, hasValidSignature, signStatement } from './statements.js';

const DAY_MS = 86_400_000;
/** Deletion waits this long, since an export that began before a base moved still reads the events before it. */
const DELETE_AFTER_MS = 3_600_000;

/**
 * Moves each chain's base up to its last mark that is older than the retention period, and deletes the events before
 * the base.
 */
export async function prune(
  ledger: Ledger,
  days: number,
  evidence: Evidence,
  isStopping: () => boolean,
): Promise<void> {
  const { stored, clock, signer } = ledger;
  const keys = await ledger.keys();
  for (const row of await stored.chains()) {
    if (isStopping()) return;
    const base: Checkpoint | undefined = row.base ? JSON.parse(row.base) : undefined;
    const isOurs = (statement: Checkpoint): boolean =>
      statement.chain === row.chain && keys.includes(statement.key) && hasValidSignature(statement);
    if (base) {
      const isTooRecent = clock() - Date.parse(base.at) < DELETE_AFTER_MS;
      if (isTooRecent || base.size !== row.pruned || !isOurs(base)) continue;
      let hasMore = true;
      while (hasMore && !isStopping()) hasMore = await stored.sweep(row);
    }
    const text = await stored.markBefore(row.chain, isoTime(clock() - days * DAY_MS));
    const mark: Checkpoint | undefined = text ? JSON.parse(text) : undefined;
    // Signing a forged mark would hide the forgery.
    if (!mark || mark.size <= row.pruned || !isOurs(mark)) continue;
    evidence.record({ type: 'pruned', pruned_chain: row.chain, size: mark.size, root: mark.root });
    if (await evidence.flush()) return;
    const next = signStatement({ ...mark, type: 'base', at: isoTime(clock()) }, signer());
    await stored.setBase(row.chain, mark.size, canonicalText(next));
  }
}

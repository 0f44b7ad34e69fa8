import { join } from 'node:path';
import { fileError } from '../config/faults.js';
import type { Config } from '../config/load.js';
import { type Log, SILENT_LOG } from '../model/log.js';
import { messageOf } from '../model/refusal.js';
import type { Clock } from '../model/request.js';
import { Journal } from './memory/journal.js';
import { MemoryStore } from './memory.js';
import type { ShortLivedStore } from './short-lived.js';

export interface StoreOptions {
  readonly clock?: Clock | undefined;
  readonly log?: Log | undefined;
  /** Read the stored state and change none of it, as `check` and `explain` must. */
  readonly dryRun?: boolean;
}

/** Redis if it is configured, reachable or not; else memory with its journal. Throws a ConfigError. */
export async function openShortLived(config: Config, options: StoreOptions = {}): Promise<ShortLivedStore> {
  const { clock = Date.now, log = SILENT_LOG, dryRun } = options;
  if (dryRun) return new MemoryStore(config.limits.replay_entries, clock);
  return openMemory(config, clock, log);
}

async function openMemory(config: Config, clock: Clock, log: Log): Promise<ShortLivedStore> {
  const dir = join(config.data_dir, 'journal');
  let journal: Journal | undefined;
  try {
    journal = new Journal(dir, clock, log);
    return new MemoryStore(config.limits.replay_entries, clock, { journal, log });
  } catch (error) {
    await journal?.close();
    const remedy = 'Check its permissions, or run the release that wrote it. Removing a file forgets what it holds';
    throw fileError(dir, `the journal cannot be opened (${messageOf(error)})`, remedy);
  }
}

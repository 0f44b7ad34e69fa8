import { hash } from 'node:crypto';
import { join } from 'node:path';
import { ConfigError, fileError } from '../config/faults.js';
import type { Config } from '../config/load.js';
import { messageOf } from '../util/errors.js';
import { type Log, SILENT_LOG } from '../util/log.js';
import type { Clock } from '../util/time.js';
import type { DurableStore } from './durable.js';
import { Journal } from './memory/journal.js';
import { MemoryStore } from './memory/store.js';
import { NewerDatabase } from './migrations.js';
import { parseRedisUrl, type RedisAddress } from './redis/address.js';
import type { ShortLivedStore } from './short-lived.js';
import { openSqlite, openSqliteReadOnly } from './sqlite/open.js';

export interface StoreOptions {
  readonly clock?: Clock | undefined;
  readonly log?: Log | undefined;
  /** Read the stored state and change none of it, as `check` and `explain` must. */
  readonly dryRun?: boolean;
}

/** Opens Redis if it is configured, even when unreachable, and otherwise the memory store. Throws a ConfigError. */
export async function openShortLived(config: Config, options: StoreOptions = {}): Promise<ShortLivedStore> {
  const { clock = Date.now, log = SILENT_LOG, dryRun } = options;
  const address = redisAddress(config);
  if (dryRun) return new MemoryStore(config.limits.replay_entries, clock);
  if (!address) return openMemory(config, clock, log);
  const { resource } = config;
  const { RedisStore } = await import('./redis/store.js');
  const markerFile = join(config.data_dir, `redis-${hash('sha256', resource).slice(0, 16)}.marker`);
  // A signature is dated in whole seconds, and so lives up to one longer than the window.
  return RedisStore.open({
    address,
    resource,
    markerFile,
    usualLifetimeMs: config.signature_window + 1000,
    clock,
    log,
  });
}

/** Opens PostgreSQL if it is configured, and otherwise SQLite. Throws a ConfigError. */
export async function openDurable(config: Config, options: StoreOptions = {}): Promise<DurableStore> {
  if (config.store.postgres) return openShared(config, config.store.postgres, options);
  const open = options.dryRun ? openSqliteReadOnly : openSqlite;
  return open(sqliteFile(config)).catch(unusableDatabase(config));
}

/** Returns a `catch` handler for startup, which rethrows a database failure as a ConfigError. */
export function unusableDatabase(config: Config): (error: unknown) => never {
  return (error) => {
    const problem = `the database cannot be opened (${messageOf(error)})`;
    if (config.store.postgres) {
      const remedy = 'Check the URL, that the server is up, and that this release is not older than its tables';
      throw storeError(config, 'postgres', problem, remedy);
    }
    const remedy = 'Check its permissions, restore it from a backup, or run the release that wrote it';
    throw fileError(sqliteFile(config), problem, remedy);
  };
}

function sqliteFile(config: Config): string {
  return join(config.data_dir, 'countersign.db');
}

async function openShared(config: Config, url: string, { dryRun, log }: StoreOptions): Promise<DurableStore> {
  const { openPostgres, openPostgresReadOnly } = await import('./postgres/open.js');
  try {
    const store = await (dryRun ? openPostgresReadOnly : openPostgres)(url);
    if (store) return store;
  } catch (error) {
    if (!dryRun || error instanceof NewerDatabase) unusableDatabase(config)(error);
    const cause = messageOf(error);
    log?.warn('PostgreSQL cannot be read; going on without its revocations and bundle sequences', { cause });
  }
  return openSqlite(':memory:');
}

function redisAddress(config: Config): RedisAddress | undefined {
  if (!config.store.redis) return undefined;
  const address = parseRedisUrl(config.store.redis);
  if (address) return address;
  const remedy = 'Write it like redis://user:password@host:6379/0, with no query and the password percent-encoded';
  throw storeError(config, 'redis', 'this URL cannot be read', remedy);
}

function storeError({ document }: Config, key: keyof Config['store'], problem: string, remedy: string): ConfigError {
  return new ConfigError([document.fault(['store', key], problem, remedy)]);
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

import { join } from 'node:path';
import { Revocations } from '../callers/revocations.js';
import { fileError } from '../config/faults.js';
import type { Config } from '../config/load.js';
import { type Fetcher, fetchDocument } from '../keys/fetcher.js';
import { KeyDirectory } from '../keys/key-directory.js';
import { type Keyring, openKeyring, throwawayKeyring } from '../keys/keyring.js';
import type { RemoteKeysOptions } from '../keys/remote-keys.js';
import { type Log, SILENT_LOG } from '../model/log.js';
import { messageOf } from '../model/refusal.js';
import type { Clock } from '../model/request.js';
import type { DurableStore } from '../store/durable.js';
import { openShortLived, type StoreOptions } from '../store/open.js';
import type { ShortLivedStore } from '../store/short-lived.js';
import { openSqlite, peekSqlite } from '../store/sqlite.js';

export { openShortLived };

/** What a gateway is handed: its view of the world, and the state that outlives any one reading of the config. */
export interface Services {
  readonly clock: Clock;
  readonly log: Log;
  readonly fetcher: Fetcher;
  readonly keyring: Keyring;
  readonly directory: KeyDirectory;
  readonly shortLived: ShortLivedStore;
  readonly durable: DurableStore;
  readonly revocations: Revocations;
  close(): Promise<void>;
}

export interface ServiceOptions extends StoreOptions {
  readonly fetcher?: Fetcher | undefined;
  readonly onKeyFetch?: RemoteKeysOptions['onFetch'];
  /** In place of the one that the config names, as in a worker. It is closed with the services. */
  readonly shortLived?: ShortLivedStore | undefined;
}

/** Throws a ConfigError if the keys or the database cannot be opened. */
export async function openServices(config: Config, options: ServiceOptions = {}): Promise<Services> {
  const { clock = Date.now, log = SILENT_LOG, fetcher = fetchDocument, dryRun } = options;
  const keyFile = config.signing_keys;
  const keyring = dryRun ? throwawayKeyring(keyFile) : openKeyring(keyFile, clock, log);
  const databaseFile = join(config.data_dir, 'countersign.db');
  const durable = await (dryRun ? peekSqlite : openSqlite)(databaseFile).catch((error: unknown) => {
    const remedy = 'Check its permissions, restore it from a backup, or run the release that wrote it';
    throw fileError(databaseFile, `the database cannot be opened (${messageOf(error)})`, remedy);
  });
  const shortLived = options.shortLived ?? (await openShortLived(config, options));
  return {
    clock,
    log,
    fetcher,
    keyring,
    shortLived,
    durable,
    directory: new KeyDirectory({ times: config.key_cache, fetcher, clock, log, onFetch: options.onKeyFetch }),
    revocations: await Revocations.load(durable.revokedTokens, clock),
    async close() {
      await shortLived.close();
      await durable.close();
    },
  };
}

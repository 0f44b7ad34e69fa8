import { Approvals } from '../../approvals/approvals.js';
import { Webhook } from '../../approvals/webhook.js';
import type { Config } from '../../config/load.js';
import { Chain } from '../../evidence/chain.js';
import { DecisionCounter } from '../../evidence/decision-counter.js';
import type { Ledger } from '../../evidence/ledger.js';
import { type Evidence, NO_EVIDENCE, Recorder } from '../../evidence/recorder.js';
import { type Fetcher, fetchDocument } from '../../keys/fetcher.js';
import { KeyDirectory } from '../../keys/key-directory.js';
import { type Keyring, openKeyring, throwawayKeyring } from '../../keys/keyring.js';
import type { RemoteKeysOptions } from '../../keys/remote-keys.js';
import { shareKeyring } from '../../keys/shared-keyring.js';
import { Revocations } from '../../revocations/revocations.js';
import type { DurableStore } from '../../store/durable.js';
import { openDurable, openShortLived, type StoreOptions, unusableDatabase } from '../../store/open.js';
import type { ShortLivedStore } from '../../store/short-lived.js';
import { type Log, SILENT_LOG } from '../../util/log.js';
import type { Clock } from '../../util/time.js';
import { BUILT_IN_PLUGINS, type Plugins } from './plugins.js';

/** The clock, the log, the stores and everything else that survives a reload of the config. */
export interface Services {
  readonly isDryRun: boolean;
  readonly clock: Clock;
  readonly log: Log;
  readonly fetcher: Fetcher;
  readonly keyring: Keyring;
  readonly directory: KeyDirectory;
  readonly shortLived: ShortLivedStore;
  readonly durable: DurableStore;
  readonly revocations: Revocations;
  readonly evidence: Evidence;
  readonly counter: DecisionCounter;
  readonly ledger: Ledger;
  readonly approvals: Approvals;
  readonly webhook: Webhook;
  readonly plugins: Plugins;
  close(): Promise<void>;
}

export interface ServiceOptions extends StoreOptions {
  readonly fetcher?: Fetcher | undefined;
  /** The default is the built-in plug-ins. */
  readonly plugins?: Plugins | undefined;
  readonly onKeyFetch?: RemoteKeysOptions['onFetch'];
  /** Used in place of the store that the config names, as in a worker. It is closed with the services. */
  readonly shortLived?: ShortLivedStore | undefined;
}

/** Throws a ConfigError if the keys, the journal or the database cannot be opened. */
export async function openServices(config: Config, options: ServiceOptions = {}): Promise<Services> {
  const { clock = Date.now, log = SILENT_LOG, fetcher = fetchDocument, dryRun } = options;
  const { signing_keys: keyFile, resource, store } = config;
  const closers: (() => Promise<void>)[] = [];
  const closeLater = <T extends { close(): Promise<void> }>(opened: T): T => {
    closers.push(() => opened.close());
    return opened;
  };
  const close = async (): Promise<void> => {
    for (const closer of closers.splice(0).reverse()) await closer();
  };

  try {
    const shortLived = closeLater(options.shortLived ?? (await openShortLived(config, options)));
    let keyring = dryRun ? throwawayKeyring(keyFile) : openKeyring(keyFile, clock, log);
    const durable = closeLater(await openDurable(config, options));
    const revocations = await Revocations.load(durable.revocations, clock).catch(unusableDatabase(config));
    if (!dryRun) {
      const sharesDatabase = store.postgres !== undefined || store.redis === undefined;
      closers.push(await revocations.join({ broadcasts: shortLived, sharesDatabase, log }));
    }
    if (!dryRun && store.postgres) {
      const sharing = { stored: durable.publicKeys, resource, clock, log };
      keyring = closeLater(await shareKeyring(keyring, sharing).catch(unusableDatabase(config)));
    }
    const signer = keyring.current;
    const counter = closeLater(new DecisionCounter(durable.decisionCounts));
    const recorder = dryRun
      ? undefined
      : closeLater(new Recorder(new Chain(clock, signer), durable.evidence, counter, log));
    const evidence = recorder ?? NO_EVIDENCE;
    const keys = async (): Promise<string[]> => {
      const shared = (await durable.publicKeys.all()).map((jwk) => JSON.parse(jwk).x);
      return [...new Set([...keyring.everUsed().map(({ x }) => x), ...shared])];
    };
    const directory = new KeyDirectory({ times: config.key_cache, fetcher, clock, log, onFetch: options.onKeyFetch });
    return {
      isDryRun: dryRun === true,
      clock,
      log,
      fetcher,
      keyring,
      shortLived,
      durable,
      directory,
      revocations,
      evidence,
      counter,
      plugins: options.plugins ?? BUILT_IN_PLUGINS,
      ledger: { stored: durable.evidence, resource, clock, signer, keys, anchors: () => recorder?.anchors() ?? [] },
      approvals: new Approvals(durable.approvals, evidence, clock),
      webhook: closeLater(new Webhook(clock, log)),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}

import cluster, { type Worker } from 'node:cluster';
import { setTimeout as sleep } from 'node:timers/promises';
import { AggregatorRegistry } from 'prom-client';
import { ConfigError } from '../config/faults.js';
import type { Config } from '../config/load.js';
import { shareStore } from '../store/ipc/primary.js';
import { IpcStore } from '../store/ipc/store.js';
import { openShortLived } from '../store/open.js';
import { messageOf } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { sharedSettingsHash } from './restart-only-config.js';
import type { GatewayProcess, ServeOptions } from './serve.js';

/** The messages between the primary and its workers, besides those of the store and of prom-client. */
type ClusterMessage =
  | { readonly note: 'ready' | 'reload' | 'drain' | 'close' | 'metrics?' }
  | { readonly note: 'metrics'; readonly text: string | undefined };

export type ProcessControls = Omit<GatewayProcess, 'url'>;

/** Set for workers whose short-lived state is held by the primary. */
const STORE_IN_PRIMARY = 'COUNTERSIGN_STORE_IN_PRIMARY';
const SHARED_SETTINGS = 'COUNTERSIGN_SHARED_SETTINGS';
const RESTART_PAUSE_MS = 1000;
const METRICS_TIMEOUT_MS = 6000;
/** A worker that is still running this long after its shutdown delay and timeout is killed. */
const KILL_MARGIN_MS = 5000;

/**
 * Runs this program again in `config.workers` processes that share its sockets, and replaces any that dies. Returns
 * undefined if the workers could not start, in which case they have logged why. `onAllExited` is called once no worker
 * is left and none will start.
 */
export async function startWorkers(
  config: Config,
  log: Log,
  onAllExited: () => void,
): Promise<ProcessControls | undefined> {
  const store = config.store.redis ? undefined : await openShortLived(config, { clock: Date.now, log });
  const metrics = new AggregatorRegistry();
  const workers = new Set<Worker>();
  let isStopping = false;

  const start = (): Promise<boolean> => {
    const worker = cluster.fork({
      [STORE_IN_PRIMARY]: store ? '1' : '',
      [SHARED_SETTINGS]: sharedSettingsHash(config),
    });
    workers.add(worker);
    if (store) shareStore(store, worker);
    worker.on('error', (error) => log.warn('a worker could not be reached', { cause: messageOf(error) }));
    return new Promise((resolve) => {
      let isReady = false;
      worker.on('message', async ({ note }: ClusterMessage) => {
        if (note === 'metrics?') {
          const text = await metrics.clusterMetrics().catch(() => undefined);
          sendTo(worker, { note: 'metrics', text });
        }
        if (note !== 'ready') return;
        if (isStopping) sendTo(worker, { note: 'close' });
        isReady = true;
        resolve(true);
      });
      worker.once('exit', (code, signal) => {
        workers.delete(worker);
        resolve(false);
        if (isReady && !isStopping) replace(worker.process.pid, code ?? signal);
      });
    });
  };

  const replace = async (pid: number | undefined, exit: number | string): Promise<void> => {
    log.warn('a worker ended; starting another', { pid, exit });
    for (;;) {
      await sleep(RESTART_PAUSE_MS, undefined, { ref: workers.size === 0 });
      if (isStopping || (await start())) return;
      if (workers.size === 0) return onAllExited();
    }
  };

  const stop = async (note: 'drain' | 'close'): Promise<void> => {
    isStopping = true;
    const { delay = 0, timeout } = config.shutdown;
    const kill = setTimeout(
      () => workers.forEach(({ process }) => void process.kill('SIGKILL')),
      delay + timeout + KILL_MARGIN_MS,
    );
    for (const worker of workers) sendTo(worker, { note });
    await Promise.all([...workers].map((worker) => new Promise((resolve) => worker.once('exit', resolve))));
    clearTimeout(kill);
    await store?.close();
  };

  // Start one worker first, so that a fault is reported once and the database is migrated by one process.
  const isFirstReady = await start();
  const others = isFirstReady ? await Promise.all(Array.from({ length: config.workers - 1 }, start)) : [];
  if (!isFirstReady || others.includes(false)) {
    await stop('close');
    return undefined;
  }
  log.info('workers started', { pids: [...workers].map(({ process }) => process.pid) });
  return {
    reload: async () => workers.forEach((worker) => void sendTo(worker, { note: 'reload' })),
    drain: () => stop('drain'),
    close: () => stop('close'),
  };
}

function sendTo(worker: Worker, note: ClusterMessage): void {
  if (worker.isConnected()) worker.send(note, () => {});
}

/** The options for `serve` in a worker. Throws a ConfigError if its shared settings differ from the other workers'. */
export function workerOptions(config: Config, log: Log): Pick<ServeOptions, 'shortLived' | 'shareMetrics'> {
  if (sharedSettingsHash(config) !== process.env[SHARED_SETTINGS]) {
    const problem = 'an address, a store or the signature window has changed since the gateway started';
    throw new ConfigError([config.document.fault([], problem, 'Restart the gateway')]);
  }
  return {
    shortLived: process.env[STORE_IN_PRIMARY] ? new IpcStore(process, log) : undefined,
    shareMetrics({ registry }) {
      // Constructing a registry is what makes prom-client answer the primary.
      new AggregatorRegistry();
      AggregatorRegistry.setRegistries([registry]);
      let pendingMetrics: Promise<string> | undefined;
      return () => {
        pendingMetrics ??= askForMetrics().finally(() => {
          pendingMetrics = undefined;
        });
        return pendingMetrics;
      };
    },
  };
}

function askForMetrics(): Promise<string> {
  return new Promise((resolve, reject) => {
    const finish = (text?: string): void => {
      clearTimeout(timer);
      process.off('message', onMessage);
      if (text === undefined) reject(new Error('a worker did not report its metrics'));
      else resolve(text);
    };
    const onMessage = (message: ClusterMessage): unknown => message.note === 'metrics' && finish(message.text);
    const timer = setTimeout(finish, METRICS_TIMEOUT_MS);
    process.on('message', onMessage).send?.({ note: 'metrics?' });
  });
}

/** In a worker, handles the primary's commands. Returns a function that tells the primary that the worker is ready. */
export function onPrimaryCommand(onCommand: (command: keyof ProcessControls) => void): () => void {
  process.on('message', ({ note }: ClusterMessage) => {
    if (note === 'reload' || note === 'drain' || note === 'close') onCommand(note);
  });
  return () => process.send?.({ note: 'ready' });
}

import { loadConfig } from '../config/load.js';
import type { Extension } from '../gateway/endpoints/endpoint.js';
import { recordConfig } from '../gateway/recording/config-event.js';
import type { Gateway } from '../gateway/runtime/gateway.js';
import { type Closable, startWatching, stopWatching } from '../gateway/runtime/lifecycle.js';
import { loadGateway } from '../gateway/runtime/load.js';
import { startMaintenance } from '../gateway/runtime/maintenance.js';
import { type OpenOptions, openGateway } from '../gateway/runtime/open.js';
import { messageOf } from '../util/errors.js';
import type { Stop } from '../util/timers.js';
import { FileWatch } from './file-watch.js';
import { keepRestartOnlyKeys } from './restart-only-config.js';

/** A refused config may name files that are not watched yet, so it is simply tried again. */
const RETRY_MS = 2000;

/** Called with each gateway that is put in force, or with undefined when the files are refused. */
export type ReloadListener = (gateway: Gateway | undefined) => void;

/** The gateway that the files on disk describe, or the last good one while the files are at fault. */
export class LiveGateway {
  #current: Gateway;
  readonly #options: OpenOptions;
  readonly #watch = new FileWatch(() => this.reload());
  /** The connections and programs of earlier gateways that still have requests under way. */
  readonly #retiring = new Set<Closable>();
  readonly #stopMaintenance: Stop;
  #listener: ReloadListener = () => {};
  #queue = Promise.resolve();
  #isQueued = false;
  #problem: string | undefined;
  #retry: NodeJS.Timeout | undefined;
  #isClosed = false;

  /** Throws a ConfigError. */
  static async open(options: OpenOptions, extension: Extension): Promise<LiveGateway> {
    const readAt = Date.now();
    const live = new LiveGateway((await openGateway(options)).gateway, options, extension);
    startWatching(live.current, true);
    live.#watch.watch(live.current.config.files, readAt);
    return live;
  }

  private constructor(gateway: Gateway, options: OpenOptions, extension: Extension) {
    this.#current = gateway;
    this.#options = options;
    this.#stopMaintenance = startMaintenance(() => this.#current, extension);
  }

  get current(): Gateway {
    return this.#current;
  }

  onReload(listener: ReloadListener): void {
    this.#listener = listener;
  }

  /** Reads all the files again, and puts all of them in force or none. It never rejects. */
  reload(): Promise<void> {
    if (!this.#isQueued) {
      this.#isQueued = true;
      this.#queue = this.#queue.then(() => {
        this.#isQueued = false;
        return this.#isClosed
          ? undefined
          : this.#replace().catch((error: unknown) => this.#keepCurrent(messageOf(error)));
      });
    }
    return this.#queue;
  }

  /** Ends every exchange that is still under way, and lets go of the stores. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.#watch.close();
    await this.#queue;
    await this.#stopMaintenance();
    clearTimeout(this.#retry);
    await Promise.all([...stopWatching(this.#current), ...this.#retiring].map((resource) => resource.destroy()));
    await this.#current.services.close();
  }

  async #replace(): Promise<void> {
    clearTimeout(this.#retry);
    const readAt = Date.now();
    const previous = this.#current;
    const { services } = previous;
    const written = loadConfig(this.#options.config, services.plugins, this.#options.env);
    const { config, unapplied } = keepRestartOnlyKeys(written, previous.config);
    const next = await loadGateway(config, services, previous);

    this.#current = next;
    this.#problem = undefined;
    this.#watch.watch(config.files, readAt);
    for (const resource of stopWatching(previous, next)) {
      this.#retiring.add(resource);
      resource.close().finally(() => this.#retiring.delete(resource));
    }
    recordConfig(next);
    startWatching(next, true);
    this.#listener(next);
    services.log.info('config reloaded');
    if (unapplied.length > 0) services.log.warn('these keys keep their values until a restart', { keys: unapplied });
  }

  #keepCurrent(problem: string): void {
    if (problem !== this.#problem) {
      this.#current.services.log.warn('config not reloaded; keeping the last good one', { problem });
    }
    this.#problem = problem;
    this.#listener(undefined);
    this.#retry = setTimeout(() => this.reload(), RETRY_MS).unref();
  }
}

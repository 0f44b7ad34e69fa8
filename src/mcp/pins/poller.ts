import type { Clock } from '../../util/time.js';
import { pause, waitAtMost } from '../../util/timers.js';
import type { Endpoint, McpClient } from './client.js';
import type { Listing } from './definition.js';
import { watchListChanged } from './list-changed.js';
import { listTools, listToolsWith } from './list-tools.js';

/** The least time between the end of one check and the start of the next, however many are requested. */
const MIN_GAP_MS = 500;
const MAX_WAIT_MS = 10_000;
/** A listing is relied on for this many intervals, so that one failed check refuses no call. */
const INTERVALS_TRUSTED = 3;

export interface PollerOptions {
  readonly endpoint: Endpoint;
  readonly intervalMs: number;
  /** Whether to keep a stream open for the server's `list_changed` notifications. */
  readonly listens: boolean;
  readonly clock: Clock;
  onListing(listing: Listing): void;
  onFailure(problem: string): void;
}

/** Lists a server's tools, one check at a time, and knows whether the last listing can still be relied on. */
export class ToolListPoller {
  readonly #options: PollerOptions;
  readonly #stop = new AbortController();
  #last: { readonly listing: Listing; readonly at: number; readonly invalidations: number } | undefined;
  /** Counts calls of `invalidate`. A listing is up to date only for those made before its check began. */
  #invalidations = 0;
  #running: Promise<void> | undefined;
  #queued: Promise<void> | undefined;
  #gapElapsed = Promise.resolve();
  #listening: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  /** The session that sent `list_changed`. It is listed too, because a session may have tools of its own. */
  #notifyingClient: McpClient | undefined;

  constructor(options: PollerOptions) {
    this.#options = options;
  }

  get listing(): Listing | undefined {
    return this.#last?.listing;
  }

  get isClosed(): boolean {
    return this.#stop.signal.aborted;
  }

  get isCurrent(): boolean {
    if (this.#last?.invalidations !== this.#invalidations) return false;
    const age = this.#options.clock() - this.#last.at;
    return age >= 0 && age <= INTERVALS_TRUSTED * this.#options.intervalMs;
  }

  inherit(previous: ToolListPoller): void {
    this.#last = previous.#last;
    this.#invalidations = previous.#invalidations;
  }

  watch(): void {
    if (this.#timer || this.isClosed) return;
    this.check();
    this.#timer = setInterval(() => this.check(), this.#options.intervalMs).unref();
    if (!this.#options.listens) return;
    const onListChanged = (client: McpClient): void => {
      if (client.hasSession) this.#notifyingClient = client;
      this.invalidate();
    };
    const handlers = { onOpen: () => void this.check(), onListChanged };
    this.#listening = watchListChanged(this.#options.endpoint, handlers, this.#stop.signal);
  }

  invalidate(): void {
    this.#invalidations++;
    this.check();
  }

  /** Queues a check, and resolves when it ends. Calls made before that check starts share it. */
  check(): Promise<void> {
    this.#queued ??= this.#gapElapsed.then(() => {
      this.#queued = undefined;
      this.#running = this.#run();
      this.#gapElapsed = this.#running.then(() =>
        pause(Math.min(MIN_GAP_MS, this.#options.intervalMs), this.#stop.signal),
      );
      return this.#running;
    });
    return this.#queued;
  }

  /**
   * Waits for a new listing, and returns whether it came in time. Later invalidations are ignored, or a server that
   * keeps sending `list_changed` would block calls for ever.
   */
  async refresh(): Promise<boolean> {
    const stale = this.#last;
    const invalidations = this.#invalidations;
    const isFresh = (): boolean => this.#last !== stale && (this.#last?.invalidations ?? -1) >= invalidations;
    const next = (): Promise<void> | undefined => (isFresh() ? undefined : this.check());
    await waitAtMost(MAX_WAIT_MS, Promise.resolve(this.#running).then(next));
    return isFresh();
  }

  /** Resolves once the server has been told that our sessions are over. */
  async close(): Promise<void> {
    this.#stop.abort();
    clearInterval(this.#timer);
    await Promise.all([this.#running, this.#listening]);
  }

  async #run(): Promise<void> {
    const { endpoint, clock, onListing, onFailure } = this.#options;
    const { signal } = this.#stop;
    const invalidations = this.#invalidations;
    const notifyingClient = this.#notifyingClient;
    this.#notifyingClient = undefined;
    const inSession = notifyingClient && (await listToolsWith(notifyingClient, signal));
    const listing = await listTools(endpoint, signal);
    if (this.isClosed) return;
    if (inSession && !(inSession instanceof Error)) onListing(inSession);
    if (listing instanceof Error) return onFailure(listing.message);
    this.#last = { listing, at: clock(), invalidations };
    onListing(listing);
  }
}

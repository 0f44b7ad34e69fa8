import type { Clock } from '../../model/request.js';
import { pause, waitAtMost } from '../../util/timers.js';
import { followAnnouncements } from './announcements.js';
import type { Connection, Endpoint } from './connection.js';
import type { Listing } from './definition.js';
import { listOn, listTools } from './list-tools.js';

/** Between the end of one check and the start of the next, however many are asked for. */
const REST_MS = 500;
const MAX_WAIT_MS = 10_000;
/** A listing is relied on for this many intervals, so that one failed check refuses no call. */
const INTERVALS_TRUSTED = 3;

export interface CheckerOptions {
  readonly endpoint: Endpoint;
  readonly intervalMs: number;
  /** Whether to keep a stream open for the server's announcements. */
  readonly listens: boolean;
  readonly clock: Clock;
  onListing(listing: Listing): void;
  onFailure(problem: string): void;
}

/** Lists a server's tools, one check at a time, and knows whether the last listing can still be relied on. */
export class Checker {
  readonly #options: CheckerOptions;
  readonly #stop = new AbortController();
  #last: { readonly listing: Listing; readonly at: number; readonly doubts: number } | undefined;
  /** Counts the reasons to check again. A listing answers those that came before its check began. */
  #doubts = 0;
  #running: Promise<void> | undefined;
  #queued: Promise<void> | undefined;
  #rested = Promise.resolve();
  #following: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  /** A session may have tools of its own, so the one that announced a change is asked as well. */
  #announcer: Connection | undefined;

  constructor(options: CheckerOptions) {
    this.#options = options;
  }

  get listing(): Listing | undefined {
    return this.#last?.listing;
  }

  get isClosed(): boolean {
    return this.#stop.signal.aborted;
  }

  get isCurrent(): boolean {
    if (this.#last?.doubts !== this.#doubts) return false;
    const age = this.#options.clock() - this.#last.at;
    return age >= 0 && age <= INTERVALS_TRUSTED * this.#options.intervalMs;
  }

  inherit(previous: Checker): void {
    this.#last = previous.#last;
    this.#doubts = previous.#doubts;
  }

  watch(): void {
    if (this.#timer || this.isClosed) return;
    this.check();
    this.#timer = setInterval(() => this.check(), this.#options.intervalMs).unref();
    if (!this.#options.listens) return;
    const onListChanged = (connection: Connection): void => {
      if (connection.hasSession) this.#announcer = connection;
      this.doubt();
    };
    const audience = { onOpen: () => void this.check(), onListChanged };
    this.#following = followAnnouncements(this.#options.endpoint, audience, this.#stop.signal);
  }

  doubt(): void {
    this.#doubts++;
    this.check();
  }

  /** Resolves at the end of a check that has not yet begun. All who ask meanwhile share it. */
  check(): Promise<void> {
    this.#queued ??= this.#rested.then(() => {
      this.#queued = undefined;
      this.#running = this.#run();
      this.#rested = this.#running.then(() => pause(Math.min(REST_MS, this.#options.intervalMs), this.#stop.signal));
      return this.#running;
    });
    return this.#queued;
  }

  /** Whether a new listing came in time. Later doubts do not count, or a chatty server would hold calls for ever. */
  async refresh(): Promise<boolean> {
    const [stale, doubts] = [this.#last, this.#doubts];
    const isFresh = (): boolean => this.#last !== stale && (this.#last?.doubts ?? -1) >= doubts;
    const next = (): Promise<void> | undefined => (isFresh() ? undefined : this.check());
    await waitAtMost(MAX_WAIT_MS, Promise.resolve(this.#running).then(next));
    return isFresh();
  }

  /** Resolves once the server has been told that our sessions are over. */
  async close(): Promise<void> {
    this.#stop.abort();
    clearInterval(this.#timer);
    await Promise.all([this.#running, this.#following]);
  }

  async #run(): Promise<void> {
    const { endpoint, clock, onListing, onFailure } = this.#options;
    const [doubts, announcer, { signal }] = [this.#doubts, this.#announcer, this.#stop];
    this.#announcer = undefined;
    const inSession = announcer && (await listOn(announcer, signal));
    const listing = await listTools(endpoint, signal);
    if (this.isClosed) return;
    if (inSession && !(inSession instanceof Error)) onListing(inSession);
    if (listing instanceof Error) return onFailure(listing.message);
    this.#last = { listing, at: clock(), doubts };
    onListing(listing);
  }
}

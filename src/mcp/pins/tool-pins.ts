import { LRUCache } from 'lru-cache';
import type { RouteConfig } from '../../config/route-schema.js';
import { type Refusal, refuse } from '../../model/refusal.js';
import type { CallableUpstream } from '../../upstream/forward-request.js';
import { type JsonObject, quoted } from '../../util/json.js';
import type { Log } from '../../util/log.js';
import type { Clock } from '../../util/time.js';
import { lockFileOf } from './approve.js';
import { findChange, findChanges, matchesPin, type ToolChange } from './changes.js';
import { type ListedTool, type Listing, toListedTool } from './definition.js';
import { type Pin, type Pins, readLock } from './lock-file.js';
import { literalPath, originOf } from './origin.js';
import { ToolListPoller } from './poller.js';

export type { ToolChange };

export interface ToolPinsOptions {
  /** The route must have `mcp.pin`. */
  readonly route: RouteConfig;
  readonly server: CallableUpstream;
  readonly clock: Clock;
  readonly log: Log;
}

const MAX_UNPINNED = 100;
const MAX_TRACKED_NAME_LENGTH = 256;
const UNVERIFIED = refuse('mcp.tools_unverified', "The server's tools could not be compared with those approved.");

/** Blocks the tools of one route that differ from their approved definitions. */
export class ToolPins {
  readonly #routeId: string;
  readonly #log: Log;
  readonly #origin: string;
  readonly #pins: Pins;
  readonly #pinnedAt: string | undefined;
  readonly #poller: ToolListPoller;
  /** The tools that drifted, keyed by `#approvalKey` so that only pinning again unblocks one. Shared across reloads. */
  #drift = new Map<string, ListedTool>();
  #unpinned = new LRUCache<string, ListedTool>({ max: MAX_UNPINNED });
  /** An inherited listing may be older than the pins. */
  #hasOwnListing = false;
  #problem: string | undefined;
  #successor: ToolPins | undefined;

  /** Throws a ConfigError. The server is not contacted until the pins are watched or a call is checked. */
  constructor({ route, server, clock, log }: ToolPinsOptions) {
    const locked = readLock(lockFileOf(route)).get(route.id);
    this.#routeId = route.id;
    this.#log = log;
    this.#origin = originOf(route);
    this.#pins = locked?.pins ?? new Map();
    this.#pinnedAt = locked?.pinnedAt;
    this.#poller = new ToolListPoller({
      endpoint: { server, path: literalPath(route) },
      intervalMs: route.mcp?.recheck ?? 0,
      // Each stdio session has its own process, so our stream would only watch a process that no caller uses.
      listens: route.stdio === undefined,
      clock,
      onListing: (listing) => this.#onListing(listing),
      onFailure: (problem) => this.#onFailure(problem),
    });
    if (!locked) this.#warn('no tools are pinned, so all are held; run "countersign tools pin"');
    if ([...this.#pins.values()].some(({ origin }) => origin !== this.#origin)) {
      this.#warn('tools pinned for another server are held; run "countersign tools diff"');
    }
  }

  /** Carries over what was seen before a reload. Once `previous` is closed, it delegates to this instance. */
  inherit(previous: ToolPins): void {
    previous.#successor = this;
    this.#drift = previous.#drift;
    if (previous.#origin !== this.#origin) return;
    this.#unpinned = previous.#unpinned;
    this.#poller.inherit(previous.#poller);
  }

  /** Checks now, on the interval, and whenever the server announces a change. */
  watch(): void {
    const approvals = new Set([...this.#pins.values()].map((pin) => this.#approvalKey(pin)));
    for (const approval of this.#drift.keys()) {
      if (!approvals.has(approval)) this.#drift.delete(approval);
    }
    this.#poller.watch();
  }

  /** Whether a client may be shown this list entry. If the entry has drifted, the tool is blocked from now on. */
  checkListedTool(definition: JsonObject): boolean {
    if (this.#replacement) return this.#replacement.checkListedTool(definition);
    const { name } = definition;
    if (typeof name !== 'string') return false;
    const isApproved = this.#observe(name, toListedTool(definition));
    if (!isApproved) return false;
    // The tool is missing from our last listing. List again now, so that its calls need not wait for the interval.
    if (this.#poller.listing?.has(name) === false) this.#poller.check();
    return true;
  }

  /** Makes calls wait for a fresh check. */
  noteListChanged(): void {
    if (this.#replacement) this.#replacement.noteListChanged();
    else this.#poller.invalidate();
  }

  /** Returns a refusal, or undefined if the tool may be called. */
  checkCall(name: string): Promise<Refusal | undefined> | Refusal | undefined {
    if (this.#replacement) return this.#replacement.checkCall(name);
    if (!this.#validPin(name)) return needsReapproval(name);
    if (this.#poller.isCurrent) {
      const refusal = this.#checkAgainstListing(name);
      if (!refusal || this.#hasOwnListing) return refusal;
    }
    return this.#poller.refresh().then((isFresh) => {
      if (this.#replacement) return this.#replacement.checkCall(name);
      return isFresh ? this.#checkAgainstListing(name) : UNVERIFIED.with({ cause: this.#problem });
    });
  }

  /** The definition that was approved. */
  definitionOf(name: string): JsonObject | undefined {
    return this.#pins.get(name)?.definitions.at(-1)?.value;
  }

  /** Lists the differences from the pins. A tool that drifted and then reverted is shown in its drifted form. */
  changes(): ToolChange[] {
    const { listing } = this.#poller;
    const seen = new Map([...this.#unpinned.entries()].filter(([name]) => !this.#pins.has(name)));
    for (const [name, listed] of listing ?? []) seen.set(name, listed);
    for (const [name, pin] of this.#pins) {
      const drift = this.#drift.get(this.#approvalKey(pin));
      if (drift) seen.set(name, drift);
    }
    return findChanges(this.#pins, seen, this.#origin).filter(({ name }) => listing || seen.has(name));
  }

  /** Stops polling at once, and resolves when the poller's sessions have ended. Never rejects. */
  close(): Promise<void> {
    return this.#poller.close();
  }

  /** The instance that took over after a reload. A stream can outlast the config under which it was opened. */
  get #replacement(): ToolPins | undefined {
    return this.#poller.isClosed ? this.#successor : undefined;
  }

  #approvalKey({ pinnedAt = this.#pinnedAt, definitions }: Pin): string {
    return [pinnedAt, ...definitions.map(({ sha256 }) => sha256)].join();
  }

  /** The tool's pin, if it is for this server and the tool has not drifted from it. */
  #validPin(name: string): Pin | undefined {
    const pin = this.#pins.get(name);
    return pin?.origin === this.#origin && !this.#drift.has(this.#approvalKey(pin)) ? pin : undefined;
  }

  #checkAgainstListing(name: string): Refusal | undefined {
    const pin = this.#validPin(name);
    const listed = this.#poller.listing?.get(name);
    return pin && listed && matchesPin(pin, listed) ? undefined : needsReapproval(name);
  }

  /** Records what the server showed, and tells whether the tool is still as approved. */
  #observe(name: string, listed: ListedTool): boolean {
    const pin = this.#pins.get(name);
    if (!pin) {
      if (name.length > MAX_TRACKED_NAME_LENGTH) return false;
      if (!this.#unpinned.has(name) && this.#unpinned.size < MAX_UNPINNED) this.#warnHeld(name, listed);
      this.#unpinned.set(name, listed);
    } else if (pin.origin === this.#origin && !matchesPin(pin, listed)) {
      if (this.#validPin(name)) this.#warnHeld(name, listed);
      this.#drift.set(this.#approvalKey(pin), listed);
    }
    return this.#validPin(name) !== undefined;
  }

  #onListing(listing: Listing): void {
    this.#hasOwnListing ||= listing === this.#poller.listing;
    this.#problem = undefined;
    for (const name of [...this.#unpinned.keys()]) {
      if (!listing.has(name)) this.#unpinned.delete(name);
    }
    for (const [name, listed] of listing) this.#observe(name, listed);
  }

  #onFailure(problem: string): void {
    if (problem !== this.#problem) this.#warn("the server's tools could not be listed", { problem });
    this.#problem = problem;
  }

  #warnHeld(name: string, listed: ListedTool): void {
    const classes = findChange(name, this.#pins.get(name), listed, this.#origin)?.classes;
    this.#warn('a tool is held until it is pinned; run "countersign tools diff"', {
      tool: name,
      classes,
    });
  }

  #warn(message: string, fields?: JsonObject): void {
    this.#log.warn(message, { route: this.#routeId, ...fields });
  }
}

function needsReapproval(name: string): Refusal {
  return refuse(
    'require_tool_reapproval',
    `The tool ${quoted(name)} is not one that an operator approved as it is now.`,
  );
}

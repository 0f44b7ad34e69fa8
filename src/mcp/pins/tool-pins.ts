import { LRUCache } from 'lru-cache';
import type { RouteConfig } from '../../config/route-schema.js';
import { type Refusal, refuse } from '../../model/refusal.js';
import type { Clock } from '../../model/request.js';
import type { CallableUpstream } from '../../upstream/forward-request.js';
import { type JsonObject, quoted } from '../../util/json.js';
import type { Log } from '../../util/log.js';
import { lockFileOf } from './approve.js';
import { findChange, findChanges, matchesPin, type ToolChange } from './changes.js';
import { Checker } from './checker.js';
import { type Listing, type Sighting, sightingOf } from './definition.js';
import { type Pin, type Pins, readLock } from './lock-file.js';
import { literalPath, originOf } from './origin.js';

export type { ToolChange };

export interface ToolPinsOptions {
  /** It must have `mcp.pin`. */
  readonly route: RouteConfig;
  readonly server: CallableUpstream;
  readonly clock: Clock;
  readonly log: Log;
}

const MAX_UNPINNED = 100;
const MAX_NOTED_NAME = 256;
const UNVERIFIED = refuse('mcp.tools_unverified', "The server's tools could not be compared with those approved.");

/** Holds back the tools of one route that are not as they were approved. */
export class ToolPins {
  readonly #routeId: string;
  readonly #log: Log;
  readonly #origin: string;
  readonly #pins: Pins;
  readonly #pinnedAt: string | undefined;
  readonly #checker: Checker;
  /** By approval, so that only pinning again lifts it. It is shared across reloads. */
  #drift = new Map<string, Sighting>();
  #unpinned = new LRUCache<string, Sighting>({ max: MAX_UNPINNED });
  /** An inherited listing may be older than the pins. */
  #hasOwnListing = false;
  #problem: string | undefined;
  #successor: ToolPins | undefined;

  /** Throws a ConfigError. It asks the server nothing until `watch` or `judge`. */
  constructor({ route, server, clock, log }: ToolPinsOptions) {
    const locked = readLock(lockFileOf(route)).get(route.id);
    this.#routeId = route.id;
    this.#log = log;
    this.#origin = originOf(route);
    this.#pins = locked?.pins ?? new Map();
    this.#pinnedAt = locked?.pinnedAt;
    this.#checker = new Checker({
      endpoint: { server, path: literalPath(route) },
      intervalMs: route.mcp?.recheck ?? 0,
      // A program runs once for each session, so a stream of ours would hear only from a process that nobody uses.
      listens: route.stdio === undefined,
      clock,
      onListing: (listing) => this.#review(listing),
      onFailure: (problem) => this.#report(problem),
    });
    if (!locked) this.#warn('no tools are pinned, so all are held; run "countersign tools pin"');
    if ([...this.#pins.values()].some(({ origin }) => origin !== this.#origin)) {
      this.#warn('tools pinned for another server are held; run "countersign tools diff"');
    }
  }

  /** Carries over what was seen before a reload. Once `previous` is closed, it passes on to this what it is asked. */
  inherit(previous: ToolPins): void {
    previous.#successor = this;
    this.#drift = previous.#drift;
    if (previous.#origin !== this.#origin) return;
    this.#unpinned = previous.#unpinned;
    this.#checker.inherit(previous.#checker);
  }

  /** Checks now, on the interval, and whenever the server announces a change. */
  watch(): void {
    const approvals = new Set([...this.#pins.values()].map((pin) => this.#approvalOf(pin)));
    for (const approval of this.#drift.keys()) if (!approvals.has(approval)) this.#drift.delete(approval);
    this.#checker.watch();
  }

  /** Whether a client may be shown this entry of a list. One that has drifted holds the tool from now on. */
  admits(definition: JsonObject): boolean {
    if (this.#heir) return this.#heir.admits(definition);
    const { name } = definition;
    if (typeof name !== 'string' || !this.#see(name, sightingOf(definition))) return false;
    // It is back, and its calls should not have to wait for the interval.
    if (this.#checker.listing?.has(name) === false) this.#checker.check();
    return true;
  }

  /** Makes calls wait for a fresh check. */
  noteListChanged(): void {
    if (this.#heir) this.#heir.noteListChanged();
    else this.#checker.doubt();
  }

  /** Undefined if the tool may be called. */
  judge(name: string): Promise<Refusal | undefined> | Refusal | undefined {
    if (this.#heir) return this.#heir.judge(name);
    if (!this.#standingPin(name)) return held(name);
    if (this.#checker.isCurrent) {
      const refusal = this.#judgeByListing(name);
      if (!refusal || this.#hasOwnListing) return refusal;
    }
    return this.#checker.refresh().then((isFresh) => {
      if (this.#heir) return this.#heir.judge(name);
      return isFresh ? this.#judgeByListing(name) : UNVERIFIED.with({ cause: this.#problem });
    });
  }

  /** The definition that was approved. */
  definitionOf(name: string): JsonObject | undefined {
    return this.#pins.get(name)?.definitions.at(-1)?.value;
  }

  /** How what was seen differs from what is pinned. A tool that drifted and came back is shown as it drifted. */
  changes(): ToolChange[] {
    const { listing } = this.#checker;
    const seen = new Map([...this.#unpinned.entries()].filter(([name]) => !this.#pins.has(name)));
    for (const [name, sighting] of listing ?? []) seen.set(name, sighting);
    for (const [name, pin] of this.#pins) {
      const drift = this.#drift.get(this.#approvalOf(pin));
      if (drift) seen.set(name, drift);
    }
    return findChanges(this.#pins, seen, this.#origin).filter(({ name }) => listing || seen.has(name));
  }

  /** It stops at once, and resolves when its sessions have been ended. It never rejects. */
  close(): Promise<void> {
    return this.#checker.close();
  }

  /** A stream can outlast the config under which it was opened. */
  get #heir(): ToolPins | undefined {
    return this.#checker.isClosed ? this.#successor : undefined;
  }

  #approvalOf({ pinnedAt = this.#pinnedAt, definitions }: Pin): string {
    return [pinnedAt, ...definitions.map(({ sha256 }) => sha256)].join();
  }

  /** The tool's pin, if it is for this server and the tool has not drifted from it. */
  #standingPin(name: string): Pin | undefined {
    const pin = this.#pins.get(name);
    return pin?.origin === this.#origin && !this.#drift.has(this.#approvalOf(pin)) ? pin : undefined;
  }

  #judgeByListing(name: string): Refusal | undefined {
    const [pin, sighting] = [this.#standingPin(name), this.#checker.listing?.get(name)];
    return pin && sighting && matchesPin(pin, sighting) ? undefined : held(name);
  }

  /** Records what the server showed, and tells whether the tool is still as approved. */
  #see(name: string, sighting: Sighting): boolean {
    const pin = this.#pins.get(name);
    if (!pin) {
      if (name.length > MAX_NOTED_NAME) return false;
      if (!this.#unpinned.has(name) && this.#unpinned.size < MAX_UNPINNED) this.#warnHeld(name, sighting);
      this.#unpinned.set(name, sighting);
    } else if (pin.origin === this.#origin && !matchesPin(pin, sighting)) {
      if (this.#standingPin(name)) this.#warnHeld(name, sighting);
      this.#drift.set(this.#approvalOf(pin), sighting);
    }
    return this.#standingPin(name) !== undefined;
  }

  #review(listing: Listing): void {
    this.#hasOwnListing ||= listing === this.#checker.listing;
    this.#problem = undefined;
    for (const name of [...this.#unpinned.keys()]) if (!listing.has(name)) this.#unpinned.delete(name);
    for (const [name, sighting] of listing) this.#see(name, sighting);
  }

  #report(problem: string): void {
    if (problem !== this.#problem) this.#warn("the server's tools could not be listed", { problem });
    this.#problem = problem;
  }

  #warnHeld(name: string, sighting: Sighting): void {
    const classes = findChange(name, this.#pins.get(name), sighting, this.#origin)?.classes;
    this.#warn('a tool is held until it is pinned; run "countersign tools diff"', {
      tool: name,
      classes,
    });
  }

  #warn(message: string, fields?: JsonObject): void {
    this.#log.warn(message, { route: this.#routeId, ...fields });
  }
}

function held(name: string): Refusal {
  return refuse(
    'require_tool_reapproval',
    `The tool ${quoted(name)} is not one that an operator approved as it is now.`,
  );
}

import { hash } from 'node:crypto';
import { type Caller, identityOf } from '../model/caller.js';
import type { ShortLivedStore } from '../store/short-lived.js';
import { messageOf } from '../util/errors.js';
import type { Clock } from '../util/time.js';

export type OwnedKind = 'session' | 'task';

const TTL_MS = 24 * 3_600_000;
const RENEW_AFTER_MS = 3_600_000;
/**
 * Caps the open sessions and tasks that one caller started in the last day, so that it cannot fill the shared store.
 */
const MAX_OPEN = 10_000n;

/** The server created a session or task, but its owner could not be written to the store. */
export class OwnershipNotRecorded extends Error {}

/**
 * Tracks which MCP sessions and tasks a caller owns. The server sees only the gateway's credential, so it cannot tell
 * callers apart. Each method rejects if the store does not answer.
 */
export class Ownership {
  readonly #store: ShortLivedStore;
  readonly #clock: Clock;
  readonly #scope: readonly string[];

  constructor(store: ShortLivedStore, clock: Clock, routeId: string, caller: Caller) {
    this.#store = store;
    this.#clock = clock;
    this.#scope = [routeId, ...identityOf(caller)];
  }

  /** Whether the caller may open another session or task. */
  async isUnderLimit(): Promise<boolean> {
    return (await this.#store.get(this.#key('full'))) === undefined;
  }

  async record(kind: OwnedKind, id: string, opensUrls = false): Promise<void> {
    try {
      const counted = await this.#store.count({
        key: this.#key('count'),
        amount: 1n,
        limit: MAX_OPEN,
        windowMs: TTL_MS,
      });
      if (!counted.fits) await this.#store.put(this.#key('full'), '1', counted.retryAfterMs ?? TTL_MS);
      const countedUntil = counted.fits ? counted.receipt.until : 0;
      await this.#write(kind, id, [countedUntil, Number(opensUrls)]);
    } catch (error) {
      throw new OwnershipNotRecorded(messageOf(error));
    }
  }

  /** Whether the caller owns this session or task. Using it extends the record for another day. */
  async has(kind: OwnedKind, id: string): Promise<boolean> {
    const [writtenAt, ...rest] = await this.#read(kind, id);
    if (writtenAt === undefined) return false;
    if (this.#clock() - writtenAt > RENEW_AFTER_MS) await this.#write(kind, id, rest);
    return true;
  }

  /** Whether the session's client said that it can show its user a URL. */
  async opensUrls(session: string): Promise<boolean> {
    const [, , opensUrls] = await this.#read('session', session);
    return opensUrls === 1;
  }

  async release(kind: OwnedKind, id: string): Promise<void> {
    const [, until] = await this.#read(kind, id);
    await this.#store.remove(this.#key(kind, id));
    if (!until) return;
    await this.#store.refund({ key: this.#key('count'), amount: 1n, until });
    await this.#store.remove(this.#key('full'));
  }

  #write(kind: OwnedKind, id: string, fields: readonly number[]): Promise<void> {
    return this.#store.put(this.#key(kind, id), [this.#clock(), ...fields].join(' '), TTL_MS);
  }

  /** Returns `[writtenAt, countedUntil, opensUrls]`, or an empty list if there is no record. */
  async #read(kind: OwnedKind, id: string): Promise<number[]> {
    return (await this.#store.get(this.#key(kind, id)))?.split(' ').map(Number) ?? [];
  }

  #key(kind: OwnedKind | 'count' | 'full', id = ''): string {
    return `mcp:${hash('sha256', JSON.stringify([...this.#scope, kind, id]), 'base64url')}`;
  }
}

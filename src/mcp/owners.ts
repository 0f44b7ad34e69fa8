import { hash } from 'node:crypto';
import { type Caller, identityOf } from '../model/caller.js';
import { messageOf } from '../model/refusal.js';
import type { Clock } from '../model/request.js';
import type { ShortLivedStore } from '../store/short-lived.js';

export type Owned = 'session' | 'task';

const KEEP_MS = 24 * 3_600_000;
const RENEW_AFTER_MS = 3_600_000;
/** Of those opened within a day, so that one caller cannot fill the store for all. */
const MAX_OPEN = 10_000n;

/** The server has made a session or task, and the store could not be told whose it is. */
export class Unrecorded extends Error {}

/**
 * Which sessions and tasks are one caller's. The server sees only the gateway's credential, so it cannot tell callers
 * apart. Each method rejects if the store does not answer.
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

  async take(what: Owned, id: string, opensUrls = false): Promise<void> {
    try {
      const counted = await this.#store.count({
        key: this.#key('count'),
        amount: 1n,
        limit: MAX_OPEN,
        windowMs: KEEP_MS,
      });
      if (!counted.fits) await this.#store.put(this.#key('full'), '1', counted.retryAfterMs ?? KEEP_MS);
      await this.#keep(what, id, [counted.fits ? counted.receipt.until : 0, Number(opensUrls)]);
    } catch (error) {
      throw new Unrecorded(messageOf(error));
    }
  }

  /** Using one keeps it for another day. */
  async has(what: Owned, id: string): Promise<boolean> {
    const [keptAt, ...rest] = await this.#read(what, id);
    if (keptAt !== undefined && this.#clock() - keptAt > RENEW_AFTER_MS) await this.#keep(what, id, rest);
    return keptAt !== undefined;
  }

  /** Whether the session's client said that it can show its user a URL. */
  async opensUrls(session: string): Promise<boolean> {
    return (await this.#read('session', session))[2] === 1;
  }

  async release(what: Owned, id: string): Promise<void> {
    const [, until] = await this.#read(what, id);
    await this.#store.remove(this.#key(what, id));
    if (!until) return;
    await this.#store.takeBack({ key: this.#key('count'), amount: 1n, until });
    await this.#store.remove(this.#key('full'));
  }

  #keep(what: Owned, id: string, facts: readonly number[]): Promise<void> {
    return this.#store.put(this.#key(what, id), [this.#clock(), ...facts].join(' '), KEEP_MS);
  }

  async #read(what: Owned, id: string): Promise<number[]> {
    return (await this.#store.get(this.#key(what, id)))?.split(' ').map(Number) ?? [];
  }

  #key(what: Owned | 'count' | 'full', id = ''): string {
    return `mcp:${hash('sha256', JSON.stringify([...this.#scope, what, id]), 'base64url')}`;
  }
}

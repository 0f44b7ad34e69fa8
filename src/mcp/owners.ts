import { hash } from 'node:crypto';
import type { Caller } from '../model/caller.js';
import type { Clock } from '../model/request.js';
import type { ShortLivedStore } from '../store/short-lived.js';

export type Owned = 'session' | 'task';

const KEEP_MS = 24 * 3_600_000;
const RENEW_AFTER_MS = 3_600_000;

/**
 * Which sessions and tasks are one caller's. The server sees only the gateway's credential, so it cannot tell callers
 * apart. Each method rejects if the store does not answer.
 */
export class Ownership {
  readonly #store: ShortLivedStore;
  readonly #clock: Clock;
  readonly #scope: readonly string[];

  constructor(store: ShortLivedStore, clock: Clock, routeId: string, { issuer, subject }: Caller) {
    this.#store = store;
    this.#clock = clock;
    this.#scope = [routeId, issuer, subject];
  }

  take(what: Owned, id: string): Promise<void> {
    return this.#store.put(this.#key(what, id), String(this.#clock()), KEEP_MS);
  }

  /** Using one keeps it for another day. */
  async has(what: Owned, id: string): Promise<boolean> {
    const takenAt = await this.#store.get(this.#key(what, id));
    if (takenAt !== undefined && this.#clock() - Number(takenAt) > RENEW_AFTER_MS) await this.take(what, id);
    return takenAt !== undefined;
  }

  release(what: Owned, id: string): Promise<void> {
    return this.#store.remove(this.#key(what, id));
  }

  #key(what: Owned, id: string): string {
    return `mcp:${hash('sha256', JSON.stringify([...this.#scope, what, id]), 'base64url')}`;
  }
}

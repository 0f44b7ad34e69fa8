import { parseJsonObject } from '../model/json.js';
import type { Log } from '../model/log.js';
import { messageOf } from '../model/refusal.js';
import type { Clock } from '../model/request.js';
import { Outage } from '../store/outage.js';
import { REVOCATION_BATCH, type RevokedToken, type RevokedTokens } from '../store/revoked-tokens.js';
import type { ShortLivedStore } from '../store/short-lived.js';
import { repeat, type Stop } from '../store/timing.js';

const MAX_PER_ISSUER = 100_000;
const SWEEP_INTERVAL_MS = 60_000;
/** So that one replica whose clock is ahead does not delete what the others still need. */
const PRUNE_DELAY_MS = 86_400_000;
const POLL_INTERVAL_MS = 250;
const TOPIC = 'revoked-tokens';

/** How revocations pass between workers and replicas. */
export interface Fleet {
  readonly broadcasts: Pick<ShortLivedStore, 'broadcast' | 'subscribe'>;
  /** Whether all who hear the broadcasts also poll our database, so that a broadcast only saves time. */
  readonly sharesDatabase: boolean;
  readonly log: Log;
}

/** The tokens that their issuers have withdrawn: kept in the database, and in memory for the request path. */
export class Revocations {
  readonly #byIssuer = new Map<string, Map<string, number>>();
  /** In force here, and yet to be stored. Each is in `#byIssuer` too, and leaves with it. */
  readonly #unsaved = new Map<string, RevokedToken>();
  readonly #stored: RevokedTokens;
  readonly #clock: Clock;
  #fleet: Fleet | undefined;
  #revision = 0;
  #sweptAt = 0;

  static async load(stored: RevokedTokens, clock: Clock): Promise<Revocations> {
    const revocations = new Revocations(stored, clock);
    await revocations.#readChanges();
    return revocations;
  }

  private constructor(stored: RevokedTokens, clock: Clock) {
    this.#stored = stored;
    this.#clock = clock;
  }

  /** From now until stopped, tells the others of our revocations and takes in theirs. */
  async join(fleet: Fleet): Promise<Stop> {
    this.#fleet = fleet;
    const unsubscribe = await fleet.broadcasts.subscribe(TOPIC, (message) => this.#receive(message));
    const outage = new Outage(fleet.log, {
      lost: 'revocations cannot be exchanged with the database; those known stay in force',
      back: 'revocations are exchanged with the database again',
    });
    const stop = repeat(POLL_INTERVAL_MS, () => outage.watch(this.#synchronize()));
    return async () => {
      unsubscribe();
      await stop();
      await outage.watch(this.#save());
    };
  }

  has(issuer: string, tokenId: string | undefined): boolean {
    return tokenId !== undefined && this.#byIssuer.get(issuer)?.has(tokenId) === true;
  }

  /**
   * Resolves once the revocation is durable and sure to reach the others. If it rejects, the token is still refused
   * here. False if this issuer has as many as we keep: none is ever evicted.
   */
  async add(token: RevokedToken): Promise<boolean> {
    const isFull = (this.#byIssuer.get(token.issuer)?.size ?? 0) >= MAX_PER_ISSUER;
    if (isFull && !this.has(token.issuer, token.tokenId)) return false;
    this.#enforce(token);
    const saved = this.#stored.add(token).then(() => this.#markSaved(token));
    // Side by side, so that either reaches the others while the other is down.
    await Promise.all([saved, this.#announce(token)]);
    return true;
  }

  async #announce({ issuer, tokenId, keepUntil }: RevokedToken): Promise<void> {
    try {
      await this.#fleet?.broadcasts.broadcast(TOPIC, JSON.stringify({ issuer, tokenId, keepUntil }));
    } catch (error) {
      if (!this.#fleet?.sharesDatabase) throw new Error(`the other replicas were not told: ${messageOf(error)}`);
    }
  }

  #receive(message: string): void {
    const { issuer, tokenId, keepUntil } = parseJsonObject(Buffer.from(message)) ?? {};
    if (typeof issuer !== 'string' || typeof tokenId !== 'string' || !Number.isSafeInteger(keepUntil)) {
      throw new Error('this is not a revocation');
    }
    this.#enforce({ issuer, tokenId, keepUntil: keepUntil as number });
  }

  #enforce(token: RevokedToken): void {
    if (this.#remember(token)) this.#unsaved.set(nameOf(token), token);
  }

  /** Whether it was news. */
  #remember({ issuer, tokenId, keepUntil }: RevokedToken): boolean {
    const tokens = this.#byIssuer.get(issuer) ?? new Map<string, number>();
    if (keepUntil <= (tokens.get(tokenId) ?? this.#clock())) return false;
    this.#byIssuer.set(issuer, tokens.set(tokenId, keepUntil));
    return true;
  }

  #markSaved(token: RevokedToken): void {
    const name = nameOf(token);
    if ((this.#unsaved.get(name)?.keepUntil ?? 0) <= token.keepUntil) this.#unsaved.delete(name);
  }

  async #synchronize(): Promise<void> {
    const now = this.#clock();
    const isSweepDue = Math.abs(now - this.#sweptAt) >= SWEEP_INTERVAL_MS;
    if (isSweepDue) this.#sweep(now);
    await this.#readChanges();
    await this.#save();
    if (isSweepDue) await this.#stored.prune(now - PRUNE_DELAY_MS);
  }

  async #readChanges(): Promise<void> {
    for (let isMore = true; isMore; ) {
      const { tokens, revision } = await this.#stored.changesAfter(this.#revision);
      for (const token of tokens) {
        this.#remember(token);
        this.#markSaved(token);
      }
      this.#revision = revision;
      isMore = tokens.length === REVOCATION_BATCH;
    }
  }

  async #save(): Promise<void> {
    const tokens = [...this.#unsaved.values()];
    for (let start = 0; start < tokens.length; start += REVOCATION_BATCH) {
      const batch = tokens.slice(start, start + REVOCATION_BATCH);
      await this.#stored.add(...batch);
      for (const token of batch) this.#markSaved(token);
    }
  }

  #sweep(now: number): void {
    this.#sweptAt = now;
    for (const tokens of this.#byIssuer.values()) {
      for (const [tokenId, keepUntil] of tokens) if (keepUntil <= now) tokens.delete(tokenId);
    }
    for (const [name, { keepUntil }] of this.#unsaved) if (keepUntil <= now) this.#unsaved.delete(name);
  }
}

function nameOf({ issuer, tokenId }: RevokedToken): string {
  return JSON.stringify([issuer, tokenId]);
}

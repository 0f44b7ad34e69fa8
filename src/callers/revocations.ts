import type { Clock } from '../model/request.js';
import type { RevokedToken, RevokedTokens } from '../store/durable.js';

const MAX_PER_ISSUER = 100_000;
const SWEEP_INTERVAL_MS = 60_000;

/** The tokens that their issuers have withdrawn: kept in the database, and in memory for the request path. */
export class Revocations {
  readonly #byIssuer = new Map<string, Map<string, number>>();
  readonly #stored: RevokedTokens;
  readonly #clock: Clock;
  #sweptAt = 0;

  static async load(stored: RevokedTokens, clock: Clock): Promise<Revocations> {
    const revocations = new Revocations(stored, clock);
    for (const token of await stored.list(clock())) revocations.#remember(token);
    return revocations;
  }

  private constructor(stored: RevokedTokens, clock: Clock) {
    this.#stored = stored;
    this.#clock = clock;
  }

  has(issuer: string, tokenId: string | undefined): boolean {
    return tokenId !== undefined && this.#byIssuer.get(issuer)?.has(tokenId) === true;
  }

  /** Resolves once the revocation is durable. False if this issuer has as many as we keep: none is ever evicted. */
  async add(token: RevokedToken): Promise<boolean> {
    await this.#sweep();
    const isFull = (this.#byIssuer.get(token.issuer)?.size ?? 0) >= MAX_PER_ISSUER;
    if (isFull && !this.has(token.issuer, token.tokenId)) return false;
    await this.#stored.add(token);
    this.#remember(token);
    return true;
  }

  #remember({ issuer, tokenId, keepUntil }: RevokedToken): void {
    const tokens = this.#byIssuer.get(issuer) ?? new Map<string, number>();
    this.#byIssuer.set(issuer, tokens.set(tokenId, Math.max(keepUntil, tokens.get(tokenId) ?? 0)));
  }

  async #sweep(): Promise<void> {
    const now = this.#clock();
    if (Math.abs(now - this.#sweptAt) < SWEEP_INTERVAL_MS) return;
    this.#sweptAt = now;
    for (const tokens of this.#byIssuer.values()) {
      for (const [tokenId, keepUntil] of tokens) if (keepUntil <= now) tokens.delete(tokenId);
    }
    await this.#stored.prune(now);
  }
}

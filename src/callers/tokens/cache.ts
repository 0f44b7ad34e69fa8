import { LRUCache } from 'lru-cache';
import type { Jwt } from '../../keys/jwt.js';
import type { JsonObject } from '../../util/json.js';
import type { Leniency } from '../dialects/dialect.js';
import type { TokenKind } from '../registry.js';
import type { TokenReader, TokenReading, VerifiedToken } from './verify.js';

export interface CachedToken {
  readonly token: string;
  readonly reader: TokenReader<unknown>;
  readonly jwt: Jwt;
  readonly reading: TokenReading<unknown>;
  readonly leniencies: Set<Leniency>;
  /** The kind that its shape fits, once it has come as a bearer token. */
  fitting: TokenKind | undefined;
  verified: (VerifiedToken<unknown> & { readonly jwk: JsonObject }) | undefined;
}

/** Room for over 100,000 tokens of listed issuers. Those that anyone can make count for more, and so get less. */
const ROOM = 80 * 1024 * 1024;
const STRANGER_WEIGHT = 8;

/** Tokens whose signatures have been verified. */
export class TokenCache {
  readonly #byEnd = new LRUCache<string, CachedToken>({ maxSize: ROOM });

  get(token: string): CachedToken | undefined {
    const cached = this.#byEnd.get(endOf(token));
    return cached?.token === token ? cached : undefined;
  }

  keep(entry: CachedToken, isListed: boolean): void {
    const size = Math.max(entry.token.length, 512) * (isListed ? 1 : STRANGER_WEIGHT);
    this.#byEnd.set(endOf(entry.token), entry, { size });
  }
}

/** Part of the signature, which finds a token without hashing all of it. Two that share it only take turns. */
function endOf(token: string): string {
  return token.slice(-12);
}

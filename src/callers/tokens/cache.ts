import { LRUCache } from 'lru-cache';
import type { Jwt } from '../../keys/jwt.js';
import type { PublicKey } from '../../keys/public-key.js';
import type { CallerKind } from '../../model/caller.js';
import type { Refusal } from '../../model/refusal.js';
import type { JsonObject } from '../../util/json.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import type { Leniency } from '../dialects/dialect.js';

/** A parsed token whose signature is not yet verified, and the way to find the key that must have signed it. */
export interface TokenReading<T> {
  readonly parsed: T;
  findKey(recheck: boolean): MaybePromise<JsonObject | Refusal>;
  /** Imports that key. The default follows AAuth's rules. */
  readonly importKey?: (jwk: JsonObject) => PublicKey | Refusal;
  /** Headers for the answer if the token has been revoked. */
  readonly whenRevoked?: Readonly<Record<string, string>>;
}

export interface VerifiedToken<T> {
  readonly parsed: T;
  /** The key that signed the token. */
  readonly key: PublicKey;
}

export interface CachedToken {
  readonly token: string;
  /** The function that parsed the token. A token is parsed again before it is used with a different reader. */
  readonly reader: object;
  readonly jwt: Jwt;
  readonly reading: TokenReading<unknown>;
  readonly leniencies: Set<Leniency>;
  /** The kind that the token's shape matched, once it has been sent as a bearer token. */
  matchedKind: CallerKind | undefined;
  verified: (VerifiedToken<unknown> & { readonly jwk: JsonObject }) | undefined;
}

/** Enough for over 100,000 tokens of listed issuers. */
const MAX_SIZE = 80 * 1024 * 1024;
/** Anyone can make a token of an unlisted issuer, so each takes more of the cache. */
const UNLISTED_WEIGHT = 8;

/** Tokens whose signatures have been verified. */
export class TokenCache {
  readonly #byEnd = new LRUCache<string, CachedToken>({ maxSize: MAX_SIZE });

  get(token: string): CachedToken | undefined {
    const cached = this.#byEnd.get(endOf(token));
    return cached?.token === token ? cached : undefined;
  }

  add(entry: CachedToken, isListed: boolean): void {
    const size = Math.max(entry.token.length, 512) * (isListed ? 1 : UNLISTED_WEIGHT);
    this.#byEnd.set(endOf(entry.token), entry, { size });
  }
}

/** The end of the signature finds a token without hashing all of it. Two tokens that share it evict each other. */
function endOf(token: string): string {
  return token.slice(-12);
}

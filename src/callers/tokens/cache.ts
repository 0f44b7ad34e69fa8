import { LRUCache } from 'lru-cache';
import type { Jwt } from '../../keys/jwt.js';
import type { PublicKey } from '../../keys/public-key.js';
import type { CallerKind } from '../../model/caller.js';
import type { Refusal } from '../../model/refusal.js';
import type { JsonObject } from '../../util/json.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import type { Leniency } from '../dialects/dialect.js';

/** What a token would mean if its signature held, and how to get the key that has to have made it. */
export interface TokenReading<T> {
  readonly parsed: T;
  findKey(recheck: boolean): MaybePromise<JsonObject | Refusal>;
  /** How to read that key, where not as AAuth does. */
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
  /** The function that read it. A token that was read one way is read again before it is used in another. */
  readonly reader: object;
  readonly jwt: Jwt;
  readonly reading: TokenReading<unknown>;
  readonly leniencies: Set<Leniency>;
  /** The kind that its shape matched, once it has come as a bearer token. */
  matchedKind: CallerKind | undefined;
  verified: (VerifiedToken<unknown> & { readonly jwk: JsonObject }) | undefined;
}

/** Enough for over 100,000 tokens of listed issuers. */
const MAX_SIZE = 80 * 1024 * 1024;
/** Anyone can make a token of an unlisted issuer, so each takes more of the cache. */
const UNLISTED_WEIGHT = 8;

/** Tokens whose signatures have been verified. */
export class TokenCache {
  readonly #byToken = new LRUCache<string, CachedToken>({ maxSize: MAX_SIZE });

  get(token: string): CachedToken | undefined {
    return this.#byToken.get(token);
  }

  add(entry: CachedToken, isListed: boolean): void {
    const size = Math.max(entry.token.length, 512) * (isListed ? 1 : UNLISTED_WEIGHT);
    this.#byToken.set(entry.token, entry, { size });
  }
}

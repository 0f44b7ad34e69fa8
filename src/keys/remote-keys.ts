import { isSecureUrl, parseHttpUrl } from '../config/values.js';
import { type JsonObject, parseJsonObject, quoted } from '../model/json.js';
import type { Log } from '../model/log.js';
import { messageOf, Refusal, refuse, refuseSignature } from '../model/refusal.js';
import type { Clock } from '../model/request.js';
import { CachedDocument, type CacheTimes, type Loaded } from './cached-document.js';
import type { Fetcher } from './fetcher.js';
import { KeySet } from './key-set.js';

/** Where keys are published. */
export type KeyLocation =
  | { readonly jwksUrl: string }
  | {
      readonly issuer: string;
      /** The metadata document's name under `/.well-known/`. */
      readonly document: string;
      /** Where the document may name its issuer, besides `issuer`. */
      readonly issuerAlias?: string | undefined;
    };

export interface KeyQuery {
  readonly location: KeyLocation;
  readonly kid: string;
  /** True where the caller, not a protocol or the operator, chose the location. */
  readonly callerChosen: boolean;
  /** Look for a newer key of this name. */
  readonly recheck?: boolean;
}

export interface RemoteKeysOptions {
  /** The listed issuer's URL. Absent for a stranger, all of whose fetches are guarded. */
  readonly listed?: string;
  readonly times: CacheTimes & { readonly timeout: number };
  readonly fetcher: Fetcher;
  readonly clock: Clock;
  readonly log: Log;
  /** Told of each fetch, with the issuer if it is a listed one. */
  readonly onFetch?: ((listed: string | undefined, succeeded: boolean) => void) | undefined;
}

type Pool = Map<string, CachedDocument<unknown>>;

const LISTED_LIMITS = { documents: 16, bytes: 256 * 1024 };
const STRANGER_LIMITS = { documents: 4, bytes: 32 * 1024 };

/** The metadata and key sets of one issuer. It shares no queue or cache with any other. */
export class RemoteKeys {
  readonly #options: RemoteKeysOptions;
  readonly #limits: typeof LISTED_LIMITS;
  /** Two pools, so that names made up by callers cannot crowd out the documents that a protocol prescribes. */
  readonly #prescribed: Pool = new Map();
  readonly #callerChosen: Pool = new Map();
  #queue: Promise<unknown> = Promise.resolve();

  constructor(options: RemoteKeysOptions) {
    this.#options = options;
    this.#limits = options.listed ? LISTED_LIMITS : STRANGER_LIMITS;
  }

  async find({ location, kid, callerChosen, recheck }: KeyQuery): Promise<JsonObject | Refusal> {
    const pool = callerChosen ? this.#callerChosen : this.#prescribed;
    const url = 'jwksUrl' in location ? location.jwksUrl : await this.#discover(location, pool);
    if (url instanceof Refusal) return url;
    const document = this.#document(pool, 'keys', url, 'jwksUrl' in location, (json) => KeySet.from(json));
    if (document instanceof Refusal) return document;
    let keys = await document.get();
    if (keys instanceof KeySet && (recheck || !keys.get(kid))) keys = await document.recheck();
    if (keys instanceof Refusal) return keys;
    return keys.get(kid) ?? unknownKey(kid);
  }

  /** The `jwks_uri` in a metadata document that a protocol prescribes. */
  locate(location: Exclude<KeyLocation, { jwksUrl: string }>): Promise<string | Refusal> | Refusal {
    return this.#discover(location, this.#prescribed);
  }

  #discover(location: Exclude<KeyLocation, { jwksUrl: string }>, pool: Pool): Promise<string | Refusal> | Refusal {
    const { issuer, document: name, issuerAlias } = location;
    const url = `${issuer.replace(/\/$/, '')}/.well-known/${name}`;
    const document = this.#document(pool, `${issuer} ${issuerAlias}`, url, true, (json) => {
      const named = json.issuer ?? (issuerAlias && json[issuerAlias]);
      if (named === undefined) return refuseSignature('issuer_missing', `${url} has no "issuer".`);
      if (named !== issuer) return refuseSignature('issuer_mismatch', `${url} names ${quoted(named)} as its issuer.`);
      const jwksUrl = typeof json.jwks_uri === 'string' ? parseHttpUrl(json.jwks_uri) : undefined;
      if (jwksUrl && isSecureUrl(jwksUrl)) return jwksUrl.href;
      return refuseSignature('unknown_key', `${url} has no HTTPS "jwks_uri".`);
    });
    return document instanceof Refusal ? document : document.get();
  }

  #document<T>(
    pool: Pool,
    reading: string,
    url: string,
    isOwnUrl: boolean,
    read: (json: JsonObject) => T | Refusal | undefined,
  ): CachedDocument<T> | Refusal {
    const name = `${reading} ${url}`;
    const known = this.#prescribed.get(name) ?? this.#callerChosen.get(name);
    if (known) return known as CachedDocument<T>;
    if (pool.size >= this.#limits.documents) {
      for (const [other, document] of pool) if (document.isSpent) pool.delete(other);
      if (pool.size >= this.#limits.documents) return unavailable(url, 'too many documents of this issuer are in use');
    }
    // Listing an issuer vouches for its own host, not for every address that its metadata may point to.
    const { listed, times, clock } = this.#options;
    const guarded = !listed || !(isOwnUrl || new URL(url).hostname === new URL(listed).hostname);
    const document = new CachedDocument(() => this.#inTurn(url, guarded, read), times, clock);
    pool.set(name, document);
    return document;
  }

  #inTurn<T>(
    url: string,
    guarded: boolean,
    read: (json: JsonObject) => T | Refusal | undefined,
  ): Promise<Loaded<T> | Refusal> {
    const turn = this.#queue
      .then(() => this.#load(url, guarded, read))
      .catch((error: unknown) => unavailable(url, messageOf(error)));
    this.#queue = turn.then((result) => {
      this.#options.onFetch?.(this.#options.listed, !(result instanceof Refusal));
      if (result instanceof Refusal && this.#options.listed) {
        this.#options.log.warn("an issuer's keys could not be fetched", {
          url,
          cause: result.extras.cause ?? result.detail,
        });
      }
    });
    return turn;
  }

  async #load<T>(
    url: string,
    guarded: boolean,
    read: (json: JsonObject) => T | Refusal | undefined,
  ): Promise<Loaded<T> | Refusal> {
    const { fetcher, times } = this.#options;
    const headers = { accept: 'application/json, */*;q=0.5' };
    const answer = await fetcher(url, { guarded, headers, maxBytes: this.#limits.bytes, timeoutMs: times.timeout });
    if ('failure' in answer) {
      return answer.blocked
        ? refuseSignature('invalid_key', `${url} is not fetched: ${answer.failure}.`)
        : unavailable(url, answer.failure);
    }
    if (answer.status === 404) return refuseSignature('unknown_key', `There is no document at ${url}.`);
    if (answer.status !== 200) return unavailable(url, `status ${answer.status}`);
    const json = parseJsonObject(answer.body);
    const value = json && read(json);
    if (value === undefined) return unavailable(url, 'the answer is not the JSON document expected');
    return value instanceof Refusal ? value : { value, maxAgeMs: maxAgeOf(String(answer.headers['cache-control'])) };
  }
}

export function unknownKey(kid: string): Refusal {
  return refuseSignature('unknown_key', `The issuer has no key named ${quoted(kid)}.`);
}

function unavailable(url: string, cause: string): Refusal {
  return refuse('keys.unavailable', "The issuer's keys cannot be fetched just now.", { cause: `${url}: ${cause}` });
}

function maxAgeOf(cacheControl: string): number | undefined {
  if (/\bno-(store|cache)\b/i.test(cacheControl)) return 0;
  const seconds = /(?:^|[,\s])max-age=(\d+)/i.exec(cacheControl)?.[1];
  return seconds === undefined ? undefined : Number(seconds) * 1000;
}

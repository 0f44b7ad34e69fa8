import { hash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { LRUCache } from 'lru-cache';
import type { IntrospectionConfig } from '../../config/oauth-schema.js';
import type { IssuerConfig } from '../../config/schema.js';
import { basicCredentials } from '../../keys/client-secret.js';
import type { Fetcher } from '../../keys/fetcher.js';
import { inOauthMetadata, isOnIssuersHost } from '../../keys/issuer-metadata.js';
import type { KeyDirectory } from '../../keys/key-directory.js';
import { type JsonObject, parseJsonObject } from '../../model/json.js';
import { Refusal, refuse } from '../../model/refusal.js';
import type { Clock } from '../../model/request.js';
import { invalidToken } from './presented.js';

export interface IntrospectorOptions {
  readonly issuer: string;
  readonly config: IntrospectionConfig;
  readonly directory: KeyDirectory;
  readonly fetcher: Fetcher;
  readonly clock: Clock;
  readonly timeoutMs: number;
}

const MAX_CALLS = 64;
const MAX_ANSWER_BYTES = 32 * 1024;
const MAX_CACHED = 10_000;
const INACTIVE = invalidToken('The issuer says that the token is not active.');

/** Keeps the running one if its settings are unchanged, so that a reload loses neither its answers nor its count. */
export function introspectorFor(
  { issuer, introspection: config }: IssuerConfig,
  options: Omit<IntrospectorOptions, 'issuer' | 'config'>,
  running: { readonly config: IssuerConfig | undefined; readonly introspector: Introspector | undefined } | undefined,
): Introspector | undefined {
  if (isDeepStrictEqual(running?.config?.introspection, config)) return running?.introspector;
  return config && new Introspector({ ...options, issuer, config });
}

/** Asks one issuer about tokens, by RFC 7662. It remembers them by their hash alone. */
export class Introspector {
  readonly #options: IntrospectorOptions;
  readonly #active = new LRUCache<string, { readonly claims: JsonObject; readonly askedAt: number }>({
    max: MAX_CACHED,
    maxSize: 16 * 1024 * 1024,
  });
  /** Apart, so that no number of made-up tokens pushes a real one out. */
  readonly #inactiveAt = new LRUCache<string, number>({ max: MAX_CACHED });
  readonly #pending = new Map<string, Promise<JsonObject | Refusal>>();

  constructor(options: IntrospectorOptions) {
    this.#options = options;
  }

  /** What the issuer says of an active token. Its times and audience are left to the caller. */
  async ask(token: string): Promise<JsonObject | Refusal> {
    const name = hash('sha256', token, 'base64url');
    const known = this.#active.get(name);
    if (known && this.#isRecent(known.askedAt)) return known.claims;
    if (this.#isRecent(this.#inactiveAt.get(name))) return INACTIVE;
    const pending = this.#pending.get(name);
    if (pending) return pending;
    if (this.#pending.size >= MAX_CALLS) return this.#unavailable(`${MAX_CALLS} calls are under way`);
    const call = this.#call(token, name).finally(() => this.#pending.delete(name));
    this.#pending.set(name, call);
    return call;
  }

  #isRecent(time: number | undefined): boolean {
    return time !== undefined && Math.abs(this.#options.clock() - time) < this.#options.config.cache;
  }

  async #call(token: string, name: string): Promise<JsonObject | Refusal> {
    const { issuer, config, directory, fetcher, clock, timeoutMs } = this.#options;
    const endpoint =
      config.endpoint ?? (await directory.listed(issuer).locate(inOauthMetadata(issuer, 'introspection_endpoint')));
    if (endpoint instanceof Refusal) return this.#unavailable(endpoint.extras.cause ?? endpoint.detail);
    const askedAt = clock();
    const fetched = await fetcher(endpoint, {
      guarded: config.endpoint === undefined && !isOnIssuersHost(endpoint, issuer),
      maxBytes: MAX_ANSWER_BYTES,
      timeoutMs,
      headers: {
        authorization: `Basic ${basicCredentials(config)}`,
        'content-type': 'application/x-www-form-urlencoded',
      },
      body: new URLSearchParams({ token, token_type_hint: 'access_token' }).toString(),
    });
    if ('failure' in fetched) return this.#unavailable(fetched.failure);
    if (fetched.status !== 200) return this.#unavailable(`status ${fetched.status}`);
    const { active, ...members } = parseJsonObject(fetched.body) ?? {};
    if (typeof active !== 'boolean') return this.#unavailable('the answer has no boolean "active"');
    if (!active) {
      this.#active.delete(name);
      this.#inactiveAt.set(name, askedAt);
      return INACTIVE;
    }
    // Some issuers write null for what they lack, and some give the token as its own `jti`, which is logged.
    const claims = Object.fromEntries(Object.entries(members).filter(([, value]) => value !== null && value !== token));
    this.#active.set(name, { claims, askedAt }, { size: fetched.body.length });
    return claims;
  }

  #unavailable(cause: string): Refusal {
    return refuse('introspection.unavailable', 'The issuer cannot be asked about the token just now.', {
      cause: `${this.#options.issuer}: ${cause}`,
    });
  }
}

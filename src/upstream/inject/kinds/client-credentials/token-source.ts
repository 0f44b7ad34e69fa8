import { type Refusal, refuse } from '../../../../model/refusal.js';
import type { MaybePromise } from '../../../../util/maybe-promise.js';
import { maskText } from '../../../redact/mask.js';
import { type Secret, secretsOf } from '../../../redact/secret.js';
import type { InjectDeps } from '../../injector.js';
import { type OAuthClient, requestToken } from './token-request.js';

const REFRESH_AT_SHARE = 0.75;
/** The rest of a token's life is left for the request to reach the upstream. */
const USABLE_SHARE = 0.95;
const FIRST_BACKOFF_MS = 1000;
const MAX_BACKOFF_MS = 30_000;
/** A caller may be able to provoke a 401 at will, so only one in this time drops the token. */
const DROP_INTERVAL_MS = 30_000;

export interface AccessToken {
  readonly value: string;
  /** The secrets to redact. They include the previous token, which the upstream may still accept and echo. */
  readonly secrets: readonly Secret[];
  readonly at: number;
  readonly lifetimeMs: number;
}

interface Outage {
  readonly refusal: Refusal;
  readonly at: number;
  readonly backoffMs: number;
}

/** Keeps one OAuth client supplied with a token, by one fetch at a time. */
export class TokenSource {
  readonly #client: OAuthClient;
  readonly #clientSecrets: readonly Secret[];
  readonly #deps: InjectDeps;
  #token: AccessToken | undefined;
  #lastSecrets: readonly Secret[] = [];
  #fetching: Promise<AccessToken | Refusal> | undefined;
  #outage: Outage | undefined;
  #droppedAt = Number.NEGATIVE_INFINITY;

  constructor(client: OAuthClient, clientSecrets: readonly Secret[], deps: InjectDeps) {
    this.#client = client;
    this.#clientSecrets = clientSecrets;
    this.#deps = deps;
  }

  get(): MaybePromise<AccessToken | Refusal> {
    const token = this.#token;
    if (!token || !this.#isWithin(token.at, token.lifetimeMs * USABLE_SHARE)) return this.#refresh();
    if (!this.#isWithin(token.at, token.lifetimeMs * REFRESH_AT_SHARE)) void this.#refresh();
    return token;
  }

  /** Discards a token that the upstream has refused. */
  drop(token: AccessToken): void {
    if (token !== this.#token || this.#isWithin(this.#droppedAt, DROP_INTERVAL_MS)) return;
    this.#token = undefined;
    this.#droppedAt = this.#deps.clock();
  }

  /**
   * Whether less than `ms` has passed. False if the clock has stepped back, so a step never extends a wait or a token.
   */
  #isWithin(since: number, ms: number): boolean {
    const elapsed = this.#deps.clock() - since;
    return elapsed >= 0 && elapsed < ms;
  }

  #refresh(): Refusal | Promise<AccessToken | Refusal> {
    if (this.#outage && this.#isWithin(this.#outage.at, this.#outage.backoffMs)) return this.#outage.refusal;
    this.#fetching ??= this.#fetch().finally(() => {
      this.#fetching = undefined;
    });
    return this.#fetching;
  }

  async #fetch(): Promise<AccessToken | Refusal> {
    const grant = await requestToken(this.#client, this.#deps.fetcher);
    const at = this.#deps.clock();
    if ('failure' in grant) return this.#noteFailure(grant.failure, at);
    const own = secretsOf([grant.token]);
    const secrets = [...own, ...this.#lastSecrets, ...this.#clientSecrets];
    this.#token = { value: grant.token, secrets, at, lifetimeMs: grant.lifetimeMs };
    this.#lastSecrets = own;
    this.#outage = undefined;
    return this.#token;
  }

  #noteFailure(failure: string, at: number): Refusal {
    const backoffMs = this.#outage ? Math.min(this.#outage.backoffMs * 2, MAX_BACKOFF_MS) : FIRST_BACKOFF_MS;
    const cause = maskText(`no token from ${new URL(this.#client.token_url).host}: ${failure}`, this.#clientSecrets);
    const refusal = refuse('inject.unavailable', 'The gateway could not get its credential for the upstream.', {
      cause,
      headers: { 'Retry-After': String(backoffMs / 1000) },
    });
    this.#outage = { refusal, at, backoffMs };
    this.#deps.log.warn('an upstream access token could not be fetched', { cause });
    return refusal;
  }
}

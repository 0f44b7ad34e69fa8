import type { RouteConfig } from '../../config/route-schema.js';
import type { Fetcher } from '../../keys/fetcher.js';
import type { SigningKey } from '../../keys/signing-key.js';
import type { Caller } from '../../model/caller.js';
import type { Refusal } from '../../model/refusal.js';
import type { Clock } from '../../model/request.js';
import type { Log } from '../../util/log.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import { MIN_SECRET_LENGTH, type Secret, secretsOf } from '../redact/secret.js';

/** The request that the upstream will get. Each injector sees it as the earlier ones left it. */
export interface Outbound {
  readonly caller: Caller;
  readonly method: string;
  readonly path: string;
  /** Without its `?`. */
  query: string | undefined;
  /** Names and values in turn. */
  readonly headers: string[];
  /** Undefined when there is none, or when it is streamed. */
  readonly body: Uint8Array | undefined;
  /** What the response must not show. */
  readonly secrets: Secret[];
  /** Called if the upstream answers 401. */
  onUnauthorized?: () => void;
}

/** Adds one credential. It returns a promise only when it has to wait, and that wait is bounded. */
export type Injector = (outbound: Outbound) => MaybePromise<Refusal | undefined>;

/** One object for all the routes of a gateway, so a kind may key what they share by it. */
export interface InjectDeps {
  /** The gateway's public origin. */
  readonly resource: string;
  /** What `${…}` stood for in the config. */
  readonly substitutions: readonly string[];
  readonly signingKey: () => SigningKey;
  readonly fetcher: Fetcher;
  readonly clock: Clock;
  readonly log: Log;
}

export interface InjectorPlugin<Config> {
  /** The headers that it sets, so that the caller's own are dropped. */
  headers(config: Config): readonly string[];
  create(config: Config, route: RouteConfig, deps: InjectDeps): Injector;
}

/** A configured value, and each part of it that came from the environment or a file. */
export function configuredSecrets(value: string, route: RouteConfig, deps: InjectDeps, ...forms: string[]): Secret[] {
  if (value.length < MIN_SECRET_LENGTH) {
    deps.log.warn(`an injected secret has under ${MIN_SECRET_LENGTH} characters, too few to redact`, {
      route_id: route.id,
    });
  }
  return secretsOf([value, ...forms, ...deps.substitutions.filter((part) => value.includes(part))]);
}

/** An injector of a header that never changes. */
export function fixedHeader(name: string, value: string, secrets: readonly Secret[]): Injector {
  return (outbound) => {
    outbound.headers.push(name, value);
    outbound.secrets.push(...secrets);
    return undefined;
  };
}

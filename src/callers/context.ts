import type { RouteConfig } from '../config/route-schema.js';
import type { Message } from '../httpsig/components.js';
import type { Fetcher } from '../keys/fetcher.js';
import type { PublicKey } from '../keys/public-key.js';
import type { Action } from '../model/action.js';
import type { Caller, CallerKind } from '../model/caller.js';
import type { Refusal } from '../model/refusal.js';
import type { Clock } from '../model/request.js';
import type { Args } from '../policy/args.js';
import type { Policy } from '../policy/policy.js';
import type { Revocations } from '../revocations/revocations.js';
import type { SingleUse } from '../store/short-lived.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { Dialect } from './dialects/dialect.js';
import type { Issuer } from './issuers/issuer.js';
import type { Issuers } from './issuers/issuers.js';
import type { TrustplaneRoute } from './kinds/trustplane/kind.js';
import type { TokenCache } from './tokens/cache.js';

/** A route as the bearer of a token sees it. */
export interface ProtectedResource {
  /** The names that a token may know it by, the most exact first. */
  readonly audiences: readonly string[];
  /** Absent unless it accepts `oauth`. */
  readonly metadataUrl: string | undefined;
  readonly scopes: readonly string[];
}

/** What a route, or one of our own endpoints, asks of its callers. */
export interface AuthRequirements {
  readonly accept: readonly CallerKind[];
  readonly signing: 'base' | 'writes' | 'all';
  /** Set where, and only where, a kind is accepted that comes in the Authorization header. */
  readonly protectedResource?: ProtectedResource;
  /** Set along with `protectedResource`. */
  readonly trustplaneRoute?: TrustplaneRoute;
  /** Set along with `protectedResource`. */
  readonly route?: RouteConfig;
  /** Further components to cover when there is a body. */
  readonly withBody?: readonly string[];
  /** For an endpoint that servers call, with `jwks_uri` alone: decides whose keys count, in place of `issuers`. */
  readonly signers?: (id: string, document: string) => Issuer | Refusal;
}

/** The means to ask an issuer about a token. */
export interface IssuerClient {
  readonly fetcher: Fetcher;
  readonly clock: Clock;
  readonly timeoutMs: number;
}

/** Whom the gateway believes, and how far. */
export interface Trust {
  readonly resource: string;
  readonly issuers: Issuers;
  readonly tokens: TokenCache;
  readonly revocations: Pick<Revocations, 'has'>;
  readonly issuerClient: IssuerClient;
  readonly windowMs: number;
  readonly strict: boolean;
}

/** One request's attempt to prove who sent it. */
export interface AuthenticationContext {
  readonly message: Message;
  readonly hasBody: boolean;
  /** A proxy in front keeps the body, if there is one, to itself. */
  readonly isBodyWithheld?: boolean | undefined;
  readonly requirements: AuthRequirements;
  readonly trust: Trust;
  readonly now: number;
  /** Filled in along the way, so that it is known of a refused caller too. */
  readonly dialect: Dialect;
}

export interface Proof {
  readonly caller: Caller;
  /** To be claimed once everything else has passed. */
  readonly singleUse: readonly SingleUse[];
  /** The answer if they are used up or too old, where they are not RFC 9421 signatures. */
  readonly whenSpent?: Refusal;
  /** An MCP message that asks for nothing, such as a handshake or a list, then leaves them unspent. */
  readonly isSpentByActionsOnly?: true;
  readonly coversDigest: boolean;
  /** Set where the body is signed by other means than `Content-Digest`. It is then read before any is forwarded. */
  checkBody?(body: Uint8Array): Refusal | undefined;
  /** For the decision's log line. */
  readonly logged?: { readonly audience: string; readonly transcriptSha256: string };
  /** The answer if the operator has revoked the caller, where its kind has a code of its own. */
  readonly whenRevoked?: Refusal;
  readonly restriction?: Restriction | undefined;
  /** Set for an RFC 9421 signature. */
  readonly signer?: Signer;
}

/** What a token itself allows. It is enforced before the policy, in every mode, so no policy can widen it. */
export interface Restriction {
  readonly readsArgs: boolean;
  /** Asked first, and once of every request: whether the token is any good on this route. */
  checkRoute?(request: Action): Refusal | undefined;
  /** The risk tier that the policy sees, given the route's. */
  riskTier?(ours: string | undefined): string | undefined;
  /** On an MCP route it is asked once for each thing that a message asks for, and not of a handshake or a list. */
  check(action: Action, args: Args, policies: readonly Policy[]): Refusal | undefined;
  /** Whether some arguments would pass, for an MCP list. */
  mightAllow(action: Action): boolean;
  /** What else the upstream is told of an allowed action, as names and values in turn. */
  upstreamHeaders?(action: Action): readonly string[];
}

/** Who is calling, provided that `key` made the request's signature. */
export interface Signer {
  readonly key: PublicKey;
  readonly caller: Caller;
  readonly restriction?: Restriction | undefined;
}

/** Whether this key made the request's signature. */
export type IsSigningKey = (key: PublicKey) => boolean;

export type SchemeParams = Readonly<Record<string, unknown>>;

/** One `Signature-Key` scheme. */
export interface Scheme {
  readonly kinds: readonly CallerKind[];
  identify(
    params: SchemeParams,
    context: AuthenticationContext,
    isSigningKey: IsSigningKey,
  ): MaybePromise<Signer | Refusal>;
}

/** A route that takes anonymous callers reads every credential, since one that fails must not pass for none. */
export function readsAnyOf({ accept }: AuthRequirements, kinds: readonly CallerKind[]): boolean {
  return accept.includes('anonymous') || kinds.some((kind) => accept.includes(kind));
}

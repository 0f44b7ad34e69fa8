import type { Dictionary } from 'structured-headers';
import type { CallerKindConfig } from '../config/plugins.js';
import type { RouteConfig } from '../config/route-schema.js';
import type { SignatureInput } from '../httpsig/signature-input.js';
import type { Jwt } from '../keys/jwt.js';
import type { PublicKey } from '../keys/public-key.js';
import type { ReasonTable } from '../model/reasons.js';
import type { Refusal } from '../model/refusal.js';
import type { HeaderFields } from '../util/header-fields.js';
import type { Log } from '../util/log.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { PresentedToken } from './bearer/presented-token.js';
import type { AuthenticationContext, AuthRequirements, Proof, Signer, TokenShape, Trust } from './context.js';
import type { Leniency } from './dialects/dialect.js';
import type { Issuer } from './issuers/issuer.js';
import type { TokenReading } from './tokens/cache.js';

/** A kind of caller. docs/architecture.md walks through adding one. */
export type CallerKindPlugin = TokenKind | SignatureKind | AnonymousKind;

interface KindBase<Name extends string> extends CallerKindConfig<Name> {
  /** The plug-in's own reason codes. `refuseWith` makes refusals from them. */
  readonly reasons?: ReasonTable;
  /**
   * The headers that carry this kind's credential, besides `Authorization`, `DPoP` and those of a signature. They are
   * stripped on every route, whether or not it accepts this kind. For a token kind, their value is read as the token.
   */
  credentialHeaders?(route: RouteConfig): readonly string[];
  /** Further headers that are stripped on every route, such as the headers that this kind sets for the upstream. */
  readonly reservedHeaders?: readonly string[];
  /** Every header whose name starts with one of these is stripped too. */
  readonly reservedHeaderPrefixes?: readonly string[];
  /** The refusal for a revoked caller. The default is `credential.revoked`. */
  readonly whenRevoked?: Refusal;
  /** Adds what this kind's clients look for to each refusal on a route that accepts the kind. */
  formatRefusal?(refusal: Refusal): Refusal;
  /** Background work for one issuer that accepts this kind. The signal aborts when the gateway reloads or stops. */
  start?(issuer: Issuer, log: Log, signal: AbortSignal): Promise<void>;
}

/** The caller that has no credential. */
export interface AnonymousKind extends KindBase<'anonymous'> {
  readonly credential: 'none';
}

/** A kind whose credential is a token, sent in `Authorization` or in one of its `credentialHeaders`. */
export interface TokenKind<Name extends string = string> extends KindBase<Name> {
  readonly credential: 'token';
  /** Whether a JWT in `Authorization` is of this kind. `issuer` is the one that it names; nothing is verified yet. */
  matches?(jwt: Jwt, issuer: Issuer | undefined, trust: Trust): boolean;
  /** Whether a token has claims that only this kind has. No other kind then accepts that token. */
  isMarkedOn?(token: TokenShape): boolean;
  authenticate(presented: PresentedToken, context: AuthenticationContext): MaybePromise<Proof | Refusal>;
  /** This kind's `matches` is loose, so every other kind is tried first. */
  readonly isFallback?: true;
  /** For the fallback kind: authenticates a token that is not a JWT. */
  authenticateOpaque?(presented: PresentedToken, context: AuthenticationContext): Promise<Proof | Refusal>;
  /**
   * As a route's only token kind, this kind also gets the tokens that match no kind, and refuses them with its own
   * codes.
   */
  readonly readsAnyShape?: true;
  /** This kind's tokens are OAuth access tokens, so challenges offer DPoP and ask for missing scopes. */
  readonly isAccessToken?: true;
  /** Each request has a new token, so a detector revokes the subject in place of the token. */
  readonly hasSingleUseTokens?: true;
}

/** A kind whose credential is a signature on the request. It says how to find the key, and who holds that key. */
export interface SignatureKind<Name extends string = string> extends KindBase<Name> {
  readonly credential: 'signature';
  /** This kind's `Signature-Key` schemes by name, in order of preference. */
  readonly schemes?: Readonly<Record<string, Scheme>>;
  /** This kind's tokens under the `jwt` scheme, which several kinds share. */
  readonly boundTokens?: BoundTokens;
  /** For a request without `Signature-Key`: the signatures that it reads, or undefined to leave them to other kinds. */
  selectSignatures?(inputs: Dictionary, context: AuthenticationContext): SelectedSignature[] | Refusal | undefined;
  /** A way of signing that is not RFC 9421. */
  readonly otherFormat?: CredentialFormat;
}

/** One way in which a request can carry its credential. */
export interface CredentialFormat {
  isPresent(headers: HeaderFields, requirements: AuthRequirements): boolean;
  authenticate(context: AuthenticationContext): MaybePromise<Proof | Refusal>;
}

/** Whether this key made the request's signature. */
export type IsSigningKey = (key: PublicKey) => boolean;

export type SchemeParams = Readonly<Record<string, unknown>>;

/** One `Signature-Key` scheme. */
export interface Scheme {
  identify(
    params: SchemeParams,
    context: AuthenticationContext,
    isSigningKey: IsSigningKey,
  ): MaybePromise<Signer | Refusal>;
}

/** Tokens whose `cnf.jwk` is the key that signs the request. */
export interface BoundTokens {
  /** The values of their `typ`. */
  readonly types: readonly string[];
  read(jwt: Jwt, key: PublicKey, trust: Trust, leniencies: Set<Leniency>): TokenReading<Signer> | Refusal;
}

/** A signature that is meant for us, and the one way in which it is to be read. */
export interface SelectedSignature {
  readonly label: string;
  readonly input: SignatureInput;
  /** Used in place of the route's own requirements, where the kind's protocol asks for less. */
  readonly relaxed?: { readonly components: readonly string[]; readonly maxAgeMs: number } | undefined;
  /** The key's owner is unknown until every issuer is searched, so the signature may be meant for another verifier. */
  readonly mayBeForeign?: true;
  identify(isSigningKey: IsSigningKey): MaybePromise<Signer | Refusal>;
}

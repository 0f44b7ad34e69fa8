import type { RouteConfig } from '../config/route-schema.js';
import type { Jwt } from '../keys/jwt.js';
import type { CallerKind } from '../model/caller.js';
import type { Refusal } from '../model/refusal.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import type { PresentedToken } from './bearer/presented.js';
import type { AuthenticationContext, Proof } from './context.js';
import type { Issuer } from './issuers/issuer.js';
import { actpass } from './kinds/actpass/kind.js';
import { oauthJwt } from './kinds/oauth/kind.js';
import { stack } from './kinds/stack/kind.js';
import { trustplane } from './kinds/trustplane/kind.js';
import { vane } from './kinds/vane/kind.js';
import { zeroid } from './kinds/zeroid/kind.js';

/** One kind of caller that is proved by a JWT in the Authorization header. */
export interface TokenKind {
  readonly kind: CallerKind;
  /** In lower case, the headers that carry this kind's tokens and no others. */
  headers?(route: RouteConfig): readonly string[];
  /** Set if `verify` has codes of its own for a token that does not fit, or is no JWT. */
  readonly readsAnyShape?: true;
  /** Decides by the token's shape and the entry of the issuer that it names. Nothing has been verified yet. */
  fits(jwt: Jwt, issuer: Issuer | undefined): boolean;
  verify(presented: PresentedToken, context: AuthenticationContext): MaybePromise<Proof | Refusal>;
}

/** The first that fits reads the token, and no other is tried. `oauth` has the loosest shape, so it comes last. */
export const TOKEN_KINDS: readonly TokenKind[] = [trustplane, vane, stack, zeroid, actpass, oauthJwt];

const NAMES: ReadonlySet<CallerKind> = new Set(TOKEN_KINDS.map(({ kind }) => kind));

export function isTokenKind(kind: CallerKind): boolean {
  return NAMES.has(kind);
}

export function isSignedKind(kind: CallerKind): boolean {
  return kind !== 'anonymous' && !isTokenKind(kind);
}

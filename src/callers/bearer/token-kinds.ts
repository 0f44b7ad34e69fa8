import type { RouteConfig } from '../../config/route-schema.js';
import type { Jwt } from '../../keys/jwt.js';
import type { CallerKind } from '../../model/caller.js';
import type { Eventually } from '../../model/eventually.js';
import type { Refusal } from '../../model/refusal.js';
import { actpass } from '../actpass/kind.js';
import type { Attempt, Proof } from '../attempt.js';
import type { Issuer } from '../issuer.js';
import { oauthJwt } from '../kinds/oauth.js';
import { stack } from '../stack/kind.js';
import { trustplane } from '../trustplane/kind.js';
import { vane } from '../vane/kind.js';
import { zeroid } from '../zeroid/kind.js';
import type { Presented } from './presented.js';

/** One kind of caller that is proved by a JWT in the Authorization header. */
export interface TokenKind {
  readonly kind: CallerKind;
  /** In lower case, the headers that carry this kind's tokens and no others. */
  headers?(route: RouteConfig): readonly string[];
  /** Set if `verify` has codes of its own for a token that does not fit, or is no JWT. */
  readonly readsAnyShape?: true;
  /** Decides by the token's shape and the entry of the issuer that it names. Nothing has been verified yet. */
  fits(jwt: Jwt, issuer: Issuer | undefined): boolean;
  verify(presented: Presented, attempt: Attempt): Eventually<Proof | Refusal>;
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

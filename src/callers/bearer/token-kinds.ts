import type { Jwt } from '../../keys/jwt.js';
import type { CallerKind } from '../../model/caller.js';
import type { Refusal } from '../../model/refusal.js';
import type { Attempt, Proof } from '../attempt.js';
import type { Issuer } from '../issuer.js';
import { oauthJwt } from '../kinds/oauth.js';
import { trustplane } from '../trustplane/kind.js';
import type { Presented } from './presented.js';

/** One kind of caller that is proved by a JWT in the Authorization header. */
export interface TokenKind {
  readonly kind: CallerKind;
  /** Decides by the token's shape and the entry of the issuer that it names. Nothing has been verified yet. */
  fits(jwt: Jwt, issuer: Issuer | undefined): boolean;
  verify(presented: Presented, attempt: Attempt): Promise<Proof | Refusal>;
}

/** The first that fits reads the token, and no other is tried. `oauth` has the loosest shape, so it comes last. */
export const TOKEN_KINDS: readonly TokenKind[] = [trustplane, oauthJwt];

export function isTokenKind(kind: CallerKind): boolean {
  return TOKEN_KINDS.some((entry) => entry.kind === kind);
}

export function isSignedKind(kind: CallerKind): boolean {
  return kind !== 'anonymous' && !isTokenKind(kind);
}

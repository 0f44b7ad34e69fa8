import { type Jwt, typeOf } from '../../keys/jwt.js';
import type { CallerKind } from '../../model/caller.js';
import type { JsonObject } from '../../util/json.js';
import type { PresentedToken } from '../bearer/presented-token.js';
import type { Trust } from '../context.js';
import type { TokenKind } from '../plugin.js';

export function hasAnyClaim(claims: JsonObject, ...names: string[]): boolean {
  return names.some((name) => claims[name] !== undefined);
}

export function hasAudienceLike({ aud }: JsonObject, pattern: RegExp): boolean {
  return [aud].flat().some((name) => typeof name === 'string' && pattern.test(name));
}

/**
 * The usual `matches` of a token kind. `hints` are claims that are too common to mark a token, and count only if its
 * issuer accepts the kind. A doubtful token is not left to `oauth`, which would ignore its restrictions.
 */
export function matchesByMarks(kind: CallerKind, hints: readonly string[] = []): TokenKind['matches'] {
  return (jwt, issuer, trust) => {
    const marked = trust.kindsMarkedOn(jwt);
    if (marked.length > 0) return marked.includes(kind);
    if (!issuer?.accepts(kind)) return false;
    return hasAnyClaim(jwt.claims, ...hints) || !issuer.accepts('oauth');
  };
}

// Each check below returns a sentence that says why a token cannot be accepted as a kind, or undefined if it can.

export function checkNoOtherMarks(kind: CallerKind, jwt: Jwt, trust: Trust): string | undefined {
  const other = trust.kindsMarkedOn(jwt).find((marked) => marked !== kind);
  return other && `The token has the claims of a ${other} token.`;
}

export function checkPlainJwtType(jwt: Jwt): string | undefined {
  return jwt.header.typ === undefined || typeOf(jwt) === 'jwt' ? undefined : 'The token\'s "typ" is not JWT.';
}

export function checkNotKeyBound(kind: CallerKind, { claims }: Jwt): string | undefined {
  return claims.cnf === undefined ? undefined : `The token has a "cnf", and a ${kind} passport has no way to prove it.`;
}

/** Runs all three checks on a passport that has to be a plain JWT, signed with EdDSA and sent as `Bearer`. */
export function checkBearerPassport(
  kind: CallerKind,
  { scheme }: PresentedToken,
  jwt: Jwt,
  trust: Trust,
): string | undefined {
  if (scheme !== 'bearer') return 'Send a passport as Bearer.';
  const problem = checkNoOtherMarks(kind, jwt, trust) ?? checkPlainJwtType(jwt) ?? checkNotKeyBound(kind, jwt);
  if (problem) return problem;
  return jwt.header.alg === 'EdDSA' ? undefined : 'The passport\'s "alg" is not EdDSA.';
}

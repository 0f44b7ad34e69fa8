import { type AuthRequirements, readsAnyOf, type Scheme } from '../context.js';
import { jwtScheme } from '../kinds/aauth/kind.js';
import { hwk, jktJwt } from '../kinds/key/kind.js';
import { jwks, jwksUri, selfJwt } from '../kinds/signer/kind.js';

/** The `Signature-Key` schemes, in order of preference. */
const SCHEMES: ReadonlyMap<string, Scheme> = new Map([
  ['jwt', jwtScheme],
  ['jwks_uri', jwksUri],
  ['jwks', jwks],
  ['self-jwt', selfJwt],
  ['jkt-jwt', jktJwt],
  ['hwk', hwk],
]);

/** The scheme of this name, if it can prove a kind of caller that is wanted here. */
export function schemeFor(name: string, requirements: AuthRequirements): Scheme | undefined {
  const scheme = SCHEMES.get(name);
  if (requirements.signers) return scheme === jwksUri ? scheme : undefined;
  return scheme && readsAnyOf(requirements, scheme.kinds) ? scheme : undefined;
}

export function acceptedSchemes(requirements: AuthRequirements): string[] {
  return [...SCHEMES.keys()].filter((name) => schemeFor(name, requirements));
}

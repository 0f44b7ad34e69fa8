import type { AuthenticationContext } from '../../callers/context.js';
import { JOSE_ALGORITHM_NAMES } from '../../keys/jwt.js';
import type { CallerKind } from '../../model/caller.js';

const OAUTH_ERRORS = ['invalid_token', 'invalid_dpop_proof', 'invalid_request', 'insufficient_scope'];
const ALGS = `algs="${JOSE_ALGORITHM_NAMES.join(' ')}"`;

export function isAccessToken(kind: CallerKind): boolean {
  return kind === 'oauth' || kind === 'zeroid';
}

export function isOauthError(reason: string): boolean {
  return OAUTH_ERRORS.includes(reason);
}

/** The `WWW-Authenticate` of RFC 6750 and 9449, in the scheme that the caller used. Undefined where no token is taken. */
export function tokenChallenge(
  authentication: AuthenticationContext,
  reason: string,
  scopes?: readonly string[],
): string | undefined {
  const { requirements, dialect, trust } = authentication;
  if (!requirements.protectedResource) return undefined;
  const { metadataUrl, scopes: routeScopes } = requirements.protectedResource;
  const scope = [...new Set(scopes ?? routeScopes)].join(' ');
  const params = [
    isOauthError(reason) && `error="${reason}"`,
    metadataUrl ? `resource_metadata="${metadataUrl}"` : `realm="${trust.resource}"`,
    scope && `scope="${scope}"`,
  ];
  const said = params.filter(Boolean).join(', ');
  if (!requirements.accept.some(isAccessToken)) return `Bearer ${said}`;
  if (dialect.protocol === 'dpop') return `DPoP ${said}, ${ALGS}`;
  return reason === 'insufficient_scope' ? `Bearer ${said}` : `Bearer ${said}, DPoP ${ALGS}`;
}

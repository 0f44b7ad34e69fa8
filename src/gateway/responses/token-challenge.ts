import type { AuthenticationContext } from '../../callers/context.js';
import { JOSE_ALGORITHM_NAMES } from '../../keys/jwt.js';
import type { Gateway } from '../runtime/gateway.js';

const OAUTH_ERRORS = ['invalid_token', 'invalid_dpop_proof', 'invalid_request', 'insufficient_scope'];
const DPOP_ALGS = `algs="${JOSE_ALGORITHM_NAMES.join(' ')}"`;

export function isOauthError(reason: string): boolean {
  return OAUTH_ERRORS.includes(reason);
}

/** The `WWW-Authenticate` of RFC 6750 and 9449, in the scheme that the caller used. Undefined where no token is taken. */
export function tokenChallenge(
  { callerKinds }: Gateway,
  { requirements, dialect, trust }: AuthenticationContext,
  reason: string,
  scopes?: readonly string[],
): string | undefined {
  if (!requirements.protectedResource) return undefined;
  const { metadataUrl, scopes: routeScopes } = requirements.protectedResource;
  const scope = [...new Set(scopes ?? routeScopes)].join(' ');
  const params = [
    isOauthError(reason) && `error="${reason}"`,
    metadataUrl ? `resource_metadata="${metadataUrl}"` : `realm="${trust.resource}"`,
    scope && `scope="${scope}"`,
  ]
    .filter(Boolean)
    .join(', ');
  const offersDpop = requirements.accept.some((kind) => callerKinds.tokenKind(kind)?.isAccessToken);
  if (!offersDpop) return `Bearer ${params}`;
  if (dialect.protocol === 'dpop') return `DPoP ${params}, ${DPOP_ALGS}`;
  return reason === 'insufficient_scope' ? `Bearer ${params}` : `Bearer ${params}, DPoP ${DPOP_ALGS}`;
}

import { JOSE_ALGORITHM_NAMES } from '../../keys/jwt.js';
import { Refusal, refuse } from '../../model/refusal.js';
import { COMMON_METHODS } from '../../model/request.js';
import { type RequestPath, readPath } from '../../routing/request-path.js';
import type { JsonObject } from '../../util/json.js';
import type { Gateway, Route } from '../runtime/gateway.js';
import { scopesNamedBy } from './metadata.js';

export const OAUTH_METADATA_PATH = '/.well-known/oauth-protected-resource';

const NO_SUCH_RESOURCE = refuse('route.no_match', 'No route that accepts OAuth tokens has this path.');

function acceptsOauth({ config }: Route): boolean {
  return config.accept.includes('oauth');
}

export function isOauthMetadataPath({ decoded }: RequestPath, { routes }: Gateway): boolean {
  return `${decoded}/`.startsWith(`${OAUTH_METADATA_PATH}/`) && routes.some(acceptsOauth);
}

/** Builds the RFC 9728 metadata of the whole gateway, or of the path that follows the well-known name. */
export function oauthMetadata(gateway: Gateway, path: RequestPath): JsonObject | Refusal {
  const suffix = path.rawSegments.slice(2);
  const routes = suffix.length === 0 ? gateway.routes.filter(acceptsOauth) : routesAt(gateway, `/${suffix.join('/')}`);
  if (routes.length === 0) return NO_SUCH_RESOURCE;
  const scopes = [...new Set(routes.flatMap(({ config }) => scopesNamedBy(config)))];
  return {
    resource: resourceIdentifier(gateway.config.resource, suffix),
    authorization_servers: gateway.trust.issuers.all.filter((issuer) => issuer.accepts('oauth')).map(({ id }) => id),
    ...(scopes.length > 0 && { scopes_supported: scopes }),
    bearer_methods_supported: ['header'],
    dpop_signing_alg_values_supported: JOSE_ALGORITHM_NAMES,
    resource_name: gateway.config.aauth.name,
  };
}

/** The routes that accept `oauth`, and that some method reaches at this path. */
function routesAt({ routes, router }: Gateway, rawPath: string): Route[] {
  const path = readPath(rawPath);
  if (path instanceof Refusal) return [];
  const methods = new Set(routes.filter(acceptsOauth).flatMap(({ config }) => config.methods ?? COMMON_METHODS));
  const matches = [...methods].map((method) => router.match(method, path));
  return matches.flatMap((match) => (match instanceof Refusal ? [] : match.route)).filter(acceptsOauth);
}

/** The public URL of a path, which is its RFC 9728 resource identifier. */
export function resourceIdentifier(origin: string, rawSegments: readonly string[]): string {
  const path = rawSegments.length > 0 ? `/${rawSegments.join('/')}` : '';
  // A quotation mark is the only character of a path that could end a quoted string in a challenge.
  return origin + path.replace(/"/g, '%22');
}

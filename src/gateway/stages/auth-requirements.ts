import { namesInBundle } from '../../bundles/judge.js';
import type { AuthRequirements } from '../../callers/context.js';
import { isTokenKind } from '../../callers/registry.js';
import { Refusal } from '../../model/refusal.js';
import { type RequestPath, readPath } from '../../routing/request-path.js';
import type { Gateway, Route } from '../runtime/gateway.js';

export const OAUTH_METADATA_PATH = '/.well-known/oauth-protected-resource';

/** The public URL of a path, which is its RFC 9728 resource identifier. */
export function identifierOf({ config }: Gateway, rawSegments: readonly string[]): string {
  return config.resource + joined(rawSegments);
}

function joined(rawSegments: readonly string[]): string {
  const path = rawSegments.length > 0 ? `/${rawSegments.join('/')}` : '';
  // The only character of a path that could end a quoted string.
  return path.includes('"') ? path.replaceAll('"', '%22') : path;
}

/** What the route asks of a request for this path. */
export function requirementsOf(gateway: Gateway, route: Route, method: string, path: RequestPath): AuthRequirements {
  const { accept, signing, scopes } = route.config;
  if (!accept.some(isTokenKind)) return route.config;
  const { resource } = gateway.config;
  const own = joined(path.rawSegments);
  const audiences = [resource + own, ...baseIdentifiers(gateway, route, method, path), resource, `${resource}/`];
  const metadataUrl = accept.includes('oauth') ? resource + OAUTH_METADATA_PATH + own : undefined;
  const trustplaneRoute: AuthRequirements['trustplaneRoute'] = {
    config: route.config.trustplane,
    names: () => (route.bundle ? namesInBundle(route.bundle, method, path.segments) : { routeId: route.config.id }),
  };
  return {
    accept,
    signing,
    route: route.config,
    trustplaneRoute,
    protectedResource: { audiences, metadataUrl, scopes },
  };
}

/** A token for the URL at which a `/**` route starts serves the whole route, unless that URL is another route's. */
function baseIdentifiers(gateway: Gateway, route: Route, method: string, path: RequestPath): string[] {
  const template = route.config.path;
  if (!template.endsWith('/**')) return [];
  const rawSegments = path.rawSegments.slice(0, template.split('/').length - 2);
  const base = readPath(`/${rawSegments.join('/')}`);
  const match = base instanceof Refusal ? base : gateway.router.match(method, base);
  return match instanceof Refusal || match.route !== route ? [] : [identifierOf(gateway, rawSegments)];
}

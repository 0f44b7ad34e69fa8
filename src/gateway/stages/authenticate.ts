import { lookUpBundleRoute } from '../../bundles/evaluate.js';
import type { AuthenticationContext, AuthRequirements, Proof, ProtectedResource } from '../../callers/context.js';
import { Dialect } from '../../callers/dialects/dialect.js';
import { verifyCredential } from '../../callers/verify-credential.js';
import { Refusal } from '../../model/refusal.js';
import { readPath } from '../../routing/request-path.js';
import type { RequestContext } from '../context.js';
import type { AuthenticatedEndpoint } from '../endpoints/endpoint.js';
import { OAUTH_METADATA_PATH, resourceIdentifier } from '../endpoints/oauth-metadata.js';
import type { Route } from '../runtime/gateway.js';
import type { RouteMatch } from './match-route.js';

export interface AuthenticationResult {
  readonly proof: Proof | Refusal;
  /** What the credential was checked against, and its dialect. A challenge is built from it. */
  readonly authentication: AuthenticationContext;
}

/** Proves who is calling. */
export async function authenticate(
  { gateway, request, target }: RequestContext,
  requirements: AuthRequirements,
): Promise<AuthenticationResult> {
  const { method, headers, body } = request;
  const absoluteTarget = target === request.target ? undefined : request.target;
  const authentication: AuthenticationContext = {
    message: { method, origin: gateway.config.resource, target, absoluteTarget, headers },
    hasBody: body.present,
    isBodyWithheld: body.withheld,
    requirements,
    trust: gateway.trust,
    now: gateway.services.clock(),
    dialect: new Dialect(),
  };
  return { proof: await verifyCredential(gateway.callerKinds, authentication), authentication };
}

/** What the route or endpoint asks of this request's caller. */
export function requirementsOf(context: RequestContext, match: RouteMatch | AuthenticatedEndpoint): AuthRequirements {
  const { gateway, request, path } = context;
  if (match.type !== 'route') return match.requirements(gateway);
  const { config, bundle } = match.route;
  const { accept, signing, scopes } = config;
  if (!gateway.callerKinds.hasTokenKind(accept)) return config;

  const origin = gateway.config.resource;
  const exact = resourceIdentifier(origin, path.rawSegments);
  const protectedResource: ProtectedResource = {
    audiences: [exact, ...baseIdentifiers(context, match.route), origin, `${origin}/`],
    metadataUrl: accept.includes('oauth') ? origin + OAUTH_METADATA_PATH + exact.slice(origin.length) : undefined,
    scopes,
    routeNames: () => (bundle ? lookUpBundleRoute(bundle, request.method, path.segments) : { routeId: config.id }),
  };
  return { accept, signing, route: config, protectedResource };
}

/** A token for the URL at which a `/**` route starts serves the whole route, unless that URL is another route's. */
function baseIdentifiers({ gateway, request, path }: RequestContext, route: Route): string[] {
  const template = route.config.path;
  if (!template.endsWith('/**')) return [];
  const baseSegments = path.rawSegments.slice(0, template.split('/').length - 2);
  const basePath = readPath(`/${baseSegments.join('/')}`);
  if (basePath instanceof Refusal) return [];
  const match = gateway.router.match(request.method, basePath);
  const isSameRoute = !(match instanceof Refusal) && match.route === route;
  return isSameRoute ? [resourceIdentifier(gateway.config.resource, baseSegments)] : [];
}

import { lookUpBundleRoute } from '../../bundles/evaluate.js';
import type { AuthenticationContext, AuthRequirements, Proof, ProtectedResource } from '../../callers/context.js';
import { Dialect } from '../../callers/dialects/dialect.js';
import { verifyCredential } from '../../callers/verify-credential.js';
import { Refusal } from '../../model/refusal.js';
import { readPath } from '../../routing/request-path.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import type { RequestContext } from '../context.js';
import type { AuthenticatedEndpoint } from '../endpoints/endpoint.js';
import { OAUTH_METADATA_PATH, resourceIdentifier } from '../endpoints/oauth-metadata.js';
import type { Gateway, Route } from '../runtime/gateway.js';
import type { RouteMatch } from './match-route.js';

/** Proves who is calling. */
export function authenticate(
  { callerKinds }: Gateway,
  authentication: AuthenticationContext,
): MaybePromise<Proof | Refusal> {
  return verifyCredential(callerKinds, authentication);
}

/** Gathers what the credential is checked against. A challenge is built from the same values. */
export function authenticationContextOf(
  context: RequestContext,
  match: RouteMatch | AuthenticatedEndpoint,
): AuthenticationContext {
  const { gateway, request, target } = context;
  const { method, headers, body } = request;
  const absoluteTarget = target === request.target ? undefined : request.target;
  return {
    message: { method, origin: gateway.config.resource, target, absoluteTarget, headers },
    hasBody: body.present,
    isBodyWithheld: body.withheld,
    requirements: requirementsOf(context, match),
    trust: gateway.trust,
    now: gateway.services.clock(),
    dialect: new Dialect(),
  };
}

/** What the route or endpoint asks of this request's caller. */
function requirementsOf(context: RequestContext, match: RouteMatch | AuthenticatedEndpoint): AuthRequirements {
  const { gateway, request, path } = context;
  if (match.type !== 'route') return match.requirements(gateway);
  const { config, bundle } = match.route;
  const { accept, signing, scopes } = config;
  if (!gateway.callerKinds.hasTokenKind(accept)) return config;

  const origin = gateway.config.resource;
  const exact = resourceIdentifier(origin, path.rawSegments);
  const protectedResource: ProtectedResource = {
    audiences: [exact, ...baseIdentifiers(context, match.route), origin, `${origin}/`],
    metadataUrl: () =>
      accept.includes('oauth') ? origin + OAUTH_METADATA_PATH + exact.slice(origin.length) : undefined,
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

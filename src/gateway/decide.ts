import { Refusal, refuse } from '../model/refusal.js';
import { type Request, splitTarget } from '../model/request.js';
import { type RequestPath, readPath, withoutOrigin } from '../routing/request-path.js';
import { checkFrontProxyCanInject } from '../upstream/inject/forward-auth.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import { type RequestContext, withProof } from './context.js';
import { answerOwnPath, isOwnPath } from './endpoints/own-paths.js';
import { judgeRoute } from './judge-route.js';
import { answerPreflight, checkOrigin, corsHeaders, preflightMethod } from './responses/cors.js';
import type { Gateway, Route } from './runtime/gateway.js';
import type { Match } from './runtime/router.js';
import { requirementsOf } from './stages/auth-requirements.js';
import { newFindings, type Verdict } from './verdict.js';

export interface DecideOptions {
  /** The request is to be proxied, so a route without an upstream cannot serve it. */
  readonly isProxied?: boolean;
  /** A front proxy asks, and will itself forward what is allowed. */
  readonly isCheck?: boolean;
}

const NOT_BY_CHECK = refuse('route.no_match', "This path is the gateway's own, and only its proxy listener serves it.");
/** A front proxy takes any 2xx for an allow, and would forward the preflight. */
const PREFLIGHT_BY_CHECK = refuse('forward_auth.preflight', "Only the gateway's proxy listener answers preflights.");
const NO_CORS_ROUTE = refuse('route.no_match', 'No route with "cors" has this path and the method asked for.');

/** The one function behind every door. It never rejects: an exception is a bug, and refuses the request. */
export async function decide(gateway: Gateway, request: Request, options: DecideOptions = {}): Promise<Verdict> {
  const trace = newFindings();
  try {
    const target = originForm(request.target, gateway.config.resource);
    const outcome =
      target instanceof Refusal
        ? target
        : await judge({ gateway, request, target, trace, isProxied: options.isProxied === true }, options);
    return { outcome, trace };
  } catch (error) {
    return { outcome: internalError(error), trace };
  }
}

export function internalError(error: unknown): Refusal {
  const cause = error instanceof Error ? error.stack : String(error);
  return refuse('gateway.error', 'The gateway could not judge this request.', { cause });
}

function judge(context: RequestContext, options: DecideOptions): MaybePromise<Verdict['outcome']> {
  const { gateway, request, trace, isProxied } = context;
  const path = readPath(splitTarget(context.target).path);
  if (path instanceof Refusal) return path;
  if (isOwnPath(path, gateway)) return options.isCheck ? NOT_BY_CHECK : answerOwnPath(context, path);
  const preflighted = preflightedRoute(context, path);
  const match = preflighted ?? gateway.router.match(request.method, path);
  if (match instanceof Refusal) return match;
  trace.route = match.route;
  const { upstream, mcp } = match.route;
  if (isProxied && !upstream && !mcp) return refuse('route.no_match', 'This route is not served by the proxy.');
  // Sessions are bound and lists filtered on the way back, which only the proxy sees.
  if (mcp && !isProxied && !gateway.services.isDryRun) {
    return refuse('route.no_match', 'An MCP route is served by the proxy listener alone.');
  }
  const foreign = checkOrigin(gateway, request, match.route);
  if (foreign) return foreign;
  const { cors, methods } = match.route.config;
  if (cors && preflightMethod(request) !== undefined) {
    if (options.isCheck) return PREFLIGHT_BY_CHECK;
    return preflighted ? answerPreflight(request, methods, corsHeaders(gateway, request, trace)) : NO_CORS_ROUTE;
  }
  const objection = options.isCheck && checkFrontProxyCanInject(match.route.config, request.method);
  if (objection) return objection;
  const requirements = requirementsOf(gateway, match.route, request.method, path);
  return withProof(context, requirements, (proof, authentication) =>
    judgeRoute(context, match, path, proof, authentication),
  );
}

/** For a preflight: the route that the request itself would take, if that has `cors`. */
function preflightedRoute({ gateway, request }: RequestContext, path: RequestPath): Match<Route> | undefined {
  const method = preflightMethod(request);
  const match = method === undefined ? undefined : gateway.router.match(method, path);
  return match instanceof Refusal || !match?.route.config.cors ? undefined : match;
}

/** HTTP/1.1 lets a request line hold a whole URL. It is taken only if it is ours. */
function originForm(target: string, resource: string): string | Refusal {
  const rest = withoutOrigin(target, resource);
  if (/^\/[!"$-~]*$/.test(rest)) return rest;
  return refuse('request.invalid', 'The request target must be a path and query in ASCII, with no fragment.');
}

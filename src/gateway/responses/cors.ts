import { type Refusal, refuse } from '../../model/refusal.js';
import { COMMON_METHODS, type Request } from '../../model/request.js';
import { FIELD_NAME, listedNames } from '../../util/header-fields.js';
import type { Gateway, Route } from '../runtime/gateway.js';
import type { Answered } from '../verdict.js';

const ALLOWED_HEADERS = [
  'authorization',
  'dpop',
  'content-type',
  'content-digest',
  'signature',
  'signature-input',
  'signature-key',
  'signature-agent',
  'mcp-session-id',
  'mcp-protocol-version',
  'mcp-method',
  'mcp-name',
  'last-event-id',
];

/** The final `*` exposes the upstream's own headers too. It works because cookies are never allowed. */
const EXPOSED_HEADERS = [
  'Mcp-Session-Id',
  'MCP-Protocol-Version',
  'WWW-Authenticate',
  'Retry-After',
  'AAuth-Requirement',
  'Agent-Auth',
  'Signature-Error',
  'Accept-Signature',
  'Accept-Signature-Scheme',
  'Accept-Signature-Alg',
  'Countersign-Reason',
  'Countersign-Request-Id',
  '*',
].join(', ');

export const ANY_ORIGIN: Readonly<Record<string, string>> = { 'Access-Control-Allow-Origin': '*' };

const FOREIGN_ORIGIN = refuse('origin.not_allowed', 'Pages of this origin may not call this route.');

function allows({ config }: Gateway, route: Route, origin: string): boolean {
  return origin === config.resource || route.config.cors?.origins.includes(origin) === true;
}

/** Refuses other sites' pages, which also stops DNS rebinding. */
export function checkOrigin(gateway: Gateway, request: Request, route: Route): Refusal | undefined {
  if (!route.config.cors && !route.config.mcp) return undefined;
  const origin = request.headers.get('origin');
  return origin === undefined || allows(gateway, route, origin) ? undefined : FOREIGN_ORIGIN;
}

/** The CORS headers that replace the upstream's own on a route with `cors`. Undefined on any other route. */
export function corsHeaders(
  gateway: Gateway,
  request: Request,
  route: Route | undefined,
): Record<string, string> | undefined {
  if (!route?.config.cors) return undefined;
  const origin = request.headers.get('origin');
  if (origin === undefined || !allows(gateway, route, origin)) return { Vary: 'Origin' };
  return { 'Access-Control-Allow-Origin': origin, 'Access-Control-Expose-Headers': EXPOSED_HEADERS, Vary: 'Origin' };
}

/** The method that a browser asks permission for, if the request is a preflight. */
export function preflightMethod({ method, headers }: Request): string | undefined {
  return method === 'OPTIONS' && headers.has('origin') ? headers.get('access-control-request-method') : undefined;
}

/** Any header may be sent, since `Mcp-Param-*` has no fixed names and the request itself is still to be judged. */
export function answerPreflight(
  request: Request,
  methods: readonly string[] | undefined,
  originHeaders: Readonly<Record<string, string>> | undefined,
): Answered {
  const namesIn = (defaults: readonly string[], requested: readonly string[]): string =>
    [...new Set([...defaults, ...requested.filter((name) => FIELD_NAME.test(name))])].join(', ');
  const requestedHeaders = listedNames(request.headers.get('access-control-request-headers'));
  const headers = {
    ...originHeaders,
    'Access-Control-Allow-Methods': methods?.join(', ') ?? namesIn(COMMON_METHODS, [preflightMethod(request) ?? '']),
    'Access-Control-Allow-Headers': namesIn(ALLOWED_HEADERS, requestedHeaders),
    'Access-Control-Max-Age': '600',
  };
  return { type: 'answer', answer: { status: 204, headers, body: '' } };
}

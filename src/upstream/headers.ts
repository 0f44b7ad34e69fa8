import type { RouteConfig } from '../config/route-schema.js';
import type { Caller } from '../model/caller.js';
import { encodeFieldValue, foldFieldName, HeaderFields, HOP_BY_HOP, listedNames } from '../util/header-fields.js';
import type { ForwardRequest } from './forward-request.js';
import { injectedHeaderNames, injectsSecret } from './inject/registry.js';

const FRAMING = ['host', 'expect', 'content-length'];
const CREDENTIALS = [
  'authorization',
  'signature',
  'signature-input',
  'signature-key',
  'signature-agent',
  'agent-auth',
  'dpop',
  'actpass-passport',
  'x-passport-token',
  'x-stack-passport',
  'vane-passport',
];
/** CGI turns `Proxy` into the HTTP_PROXY variable. */
const PROXY_CLAIMS = ['forwarded', 'x-real-ip', 'proxy', 'x-vane-receipt', 'x-actpass-tenant'];
/** These would have the upstream act on another method or URL than the one that was judged. */
const OVERRIDES = [
  'x-http-method-override',
  'x-http-method',
  'x-method-override',
  'x-original-url',
  'x-original-uri',
  'x-original-method',
  'x-rewrite-url',
];
const NEVER_FORWARDED = new Set([...HOP_BY_HOP, ...FRAMING, ...CREDENTIALS, ...PROXY_CLAIMS, ...OVERRIDES]);
const NEVER_FORWARDED_PREFIX = /^(?:countersign|x-trustplane|x-zeroid|x-forwarded)-/;

/** These would let a caller have an echoed secret compressed, transcoded or cut into pieces. */
const DEFEAT_REDACTION = ['accept-encoding', 'accept-charset', 'range', 'if-range', 'request-range'];

const withheldByRoute = new WeakMap<RouteConfig, readonly string[]>();

function withheldOn(route: RouteConfig): readonly string[] {
  let names = withheldByRoute.get(route);
  if (!names) {
    names = [...injectedHeaderNames(route), ...(injectsSecret(route) || route.mcp ? DEFEAT_REDACTION : [])];
    if (route.actpass.header) names = [...names, foldFieldName(route.actpass.header.toLowerCase())];
    withheldByRoute.set(route, names);
  }
  return names;
}

/** Those of the caller's headers that the upstream will receive. */
export function forwardableHeaders(headers: HeaderFields, route: RouteConfig): HeaderFields {
  const withheld = withheldOn(route);
  const nominated = listedNames(headers.get('connection')).filter((name) => !NEVER_FORWARDED.has(name));
  const perHop = nominated.length > 0 ? new Set(nominated.map(foldFieldName)) : undefined;
  return headers.filter((spelling) => {
    if (NEVER_FORWARDED.has(spelling)) return false;
    const name = foldFieldName(spelling);
    return !(
      NEVER_FORWARDED.has(name) ||
      NEVER_FORWARDED_PREFIX.test(name) ||
      withheld.includes(name) ||
      perHop?.has(name)
    );
  });
}

/** Whether a proxy writes this header anew for the next hop, so that it is not for us to take away. */
export function isSetByEachHop(name: string): boolean {
  return HOP_BY_HOP.has(name) || FRAMING.includes(name) || name === 'x-forwarded-for' || name === 'x-forwarded-proto';
}

/** The headers that tell the upstream who is calling: names and values in turn. */
export function identityHeaders(caller: Caller, requestId: string): string[] {
  const headers = ['Countersign-Kind', caller.kind];
  headers.push('Countersign-Subject', encodeFieldValue(caller.subject));
  headers.push('Countersign-Issuer', encodeFieldValue(caller.issuer));
  if (caller.key !== undefined) headers.push('Countersign-Key', encodeFieldValue(caller.key));
  if (caller.scopes.length > 0) headers.push('Countersign-Scope', encodeFieldValue(caller.scopes.join(' ')));
  headers.push('Countersign-Request-Id', encodeFieldValue(requestId));
  return headers;
}

/** A response's headers, as names and values in turn, with our CORS headers if there are any. */
export function withCors(headers: string[], cors: ForwardRequest['cors']): string[] {
  if (!cors) return headers;
  const others = new HeaderFields(headers).filter((name) => !name.startsWith('access-control-'));
  return [...others.raw, ...Object.entries(cors).flat()];
}

import type { IncomingMessage } from 'node:http';
import type { FRONT_PROXIES } from '../../config/deployment-schema.js';
import { Refusal, refuse } from '../../model/refusal.js';
import type { HeaderFields } from '../../util/header-fields.js';

export type FrontProxyName = (typeof FRONT_PROXIES)[number];

/** How one front proxy asks about a request, and what it can do with the answer. */
export interface FrontProxy {
  /** The headers that carry the client's request line. Without them, the check's own request line is the client's. */
  readonly line?: { readonly method: string; readonly target: string; readonly isUrl?: boolean };
  /** The header with the proxy's request id. It is set only for proxies where the client cannot choose that id. */
  readonly requestId?: string;
  /** The header that is `false` when the check carries all of the client's body. */
  readonly partialBody?: string;
  /** The response header that lists the headers to remove from an allowed request. */
  readonly removals?: string;
  /** The proxy turns any refusal but a 401 or 403 into a 500, and never reads a refusal's body. */
  readonly isAuthRequest?: boolean;
}

const X_FORWARDED = { method: 'X-Forwarded-Method', target: 'X-Forwarded-Uri' };

export const FRONT_PROXY: Readonly<Record<FrontProxyName, FrontProxy>> = {
  nginx: {
    line: { method: 'X-Original-Method', target: 'X-Original-URI' },
    requestId: 'X-Request-Id',
    isAuthRequest: true,
  },
  'ingress-nginx': {
    line: { method: 'X-Original-Method', target: 'X-Original-URL', isUrl: true },
    isAuthRequest: true,
  },
  caddy: { line: X_FORWARDED },
  traefik: { line: X_FORWARDED },
  envoy: { partialBody: 'x-envoy-auth-partial-body', removals: 'x-envoy-auth-headers-to-remove' },
};

export interface RequestLine {
  readonly method: string;
  readonly target: string;
}

const METHOD = /^[A-Z][A-Z-]{0,31}$/;
/** A regex is used because `URL` would resolve dot segments, and so hide what the upstream is sent. */
const TARGET_OF_URL = /^https?:\/\/[^/?#]*(\/.*)$/;

/**
 * Returns the client's method and target. There is no fallback to another proxy's headers, since a client could set
 * those.
 */
export function readRequestLine(
  { line }: FrontProxy,
  check: IncomingMessage,
  headers: HeaderFields,
): RequestLine | Refusal {
  if (!line) return { method: check.method ?? '', target: check.url ?? '' };
  const stated = soleValue(headers, line.target);
  if (stated instanceof Refusal) return stated;
  const method = soleValue(headers, line.method);
  if (method instanceof Refusal) return method;
  // An upstream may take "post" for POST, while a route for POST would not.
  if (!METHOD.test(method)) return refuse('forward_auth.invalid', `${line.method} is not a method in capitals.`);
  const target = line.isUrl ? TARGET_OF_URL.exec(stated)?.[1] : stated;
  return target ? { method, target } : refuse('forward_auth.invalid', `${line.target} is not a URL with a path.`);
}

/** Returns the proxy's own request id, if it sends one. */
export function readRequestId({ requestId }: FrontProxy, headers: HeaderFields): string | undefined | Refusal {
  if (!requestId || !headers.get(requestId.toLowerCase())) return undefined;
  return soleValue(headers, requestId);
}

function soleValue(headers: HeaderFields, name: string): string | Refusal {
  const [value, ...more] = headers.all(name.toLowerCase()) ?? [];
  if (more.length > 0) return refuse('forward_auth.invalid', `The check has more than one ${name} header.`);
  if (!value) {
    return refuse('forward_auth.invalid', `The check has no ${name} header, which forward_auth.proxy calls for.`);
  }
  return value;
}

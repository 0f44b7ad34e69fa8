import { hash } from 'node:crypto';
import type { Caller } from '../model/caller.js';
import type { Fields } from '../model/fields.js';

/** These differ between two tries of one request, or say only how the answer is wanted. */
const INCIDENTAL =
  /^(accept(-.*)?|user-agent|date|nonce|prefer|priority|cache-control|pragma|traceparent|tracestate|baggage|b3|sentry-trace|request-id|x-(request-id|correlation-id|amzn-trace-id|cloud-trace-context)|(x-b3|x-datadog|x-stainless|x-envoy|sec|mcp)-.*|aauth-capabilities|content-digest|idempotency-key)$/;

/** The headers that are part of the action. Of a body that we are not shown, its digest is all there is to hold to. */
export function boundHeaders(headers: Fields, isBodySeen: boolean): Fields {
  return headers.filter((name) => !INCIDENTAL.test(name) || (name === 'content-digest' && !isBodySeen));
}

export function digestOf(...parts: unknown[]): string {
  return hash('sha256', JSON.stringify(parts));
}

/** An auth token's subject is a person, for whom several agents may act. One vendor's agent may be in several tenants. */
export function ownerOf({ issuer, subject, chain, claims }: Caller): string {
  return digestOf(issuer, subject, chain, claims.tenant_id);
}

export function sortedLines({ raw }: Fields): string[][] {
  const lines = raw.flatMap((name, at) => (at % 2 === 0 ? [[name.toLowerCase(), raw[at + 1] as string]] : []));
  return lines.sort(([a = ''], [b = '']) => Number(a > b) - Number(a < b));
}

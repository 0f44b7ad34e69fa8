import { STATUS_CODES } from 'node:http';
import type { Refusal } from '../../model/refusal.js';
import type { JsonObject } from '../../util/json.js';

/** A response that the gateway makes itself. */
export interface Answer<Body = string> {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Body;
}

export function jsonAnswer(document: JsonObject, cacheControl: string): Answer {
  const headers = { 'Content-Type': 'application/json', 'Cache-Control': cacheControl };
  return { status: 200, headers, body: JSON.stringify(document) };
}

/** A refusal as an RFC 9457 problem, unless it has a rendering of its own. */
export function problemAnswer({ status, reason, detail, extras }: Refusal, requestId: string): Answer {
  const { signatureError, requiredInput } = extras;
  const required = requiredInput ? `, required_input=(${requiredInput.map((name) => `"${name}"`).join(' ')})` : '';
  const headers = {
    'Content-Type': 'application/problem+json',
    'Cache-Control': 'no-store',
    'X-Content-Type-Options': 'nosniff',
    'Countersign-Reason': reason,
    'Countersign-Request-Id': requestId,
    ...(signatureError && { 'Signature-Error': `error=${signatureError}${required}` }),
    ...extras.headers,
  };
  if (extras.rendering) {
    const { status, body } = extras.rendering;
    return { status, headers: { ...headers, 'Content-Type': 'application/json' }, body: JSON.stringify(body) };
  }
  const problem = {
    type: signatureError ? `urn:ietf:params:sig-error:${signatureError}` : 'about:blank',
    title: STATUS_CODES[status],
    status,
    detail,
    reason_code: reason,
    // AAuth clients look for the code under this name.
    error: signatureError ?? reason,
    request_id: requestId,
    ...extras.members,
  };
  return { status, headers, body: JSON.stringify(problem) };
}

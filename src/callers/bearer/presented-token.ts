import { Refusal, refuse } from '../../model/refusal.js';
import { splitTarget } from '../../model/request.js';
import type { HeaderFields } from '../../util/header-fields.js';

/** A token as it stood in the Authorization header. */
export interface PresentedToken {
  readonly scheme: 'bearer' | 'dpop';
  readonly token: string;
}

const SCHEME = /^(?:bearer|dpop)(?:\s|$)/i;
/**
 * Allows more characters than RFC 6750, which some issuers ignore. A comma is excluded: it marks two joined headers.
 */
const CREDENTIAL = /^(bearer|dpop) +([!-+\--~]+)$/i;

export function hasToken(headers: HeaderFields): boolean {
  return headers.all('authorization')?.some((line) => SCHEME.test(line)) === true;
}

export function readAuthorization(headers: HeaderFields): PresentedToken | Refusal {
  const [, scheme, token] = CREDENTIAL.exec(headers.get('authorization') ?? '') ?? [];
  if (scheme && token) return { scheme: scheme.toLowerCase() as PresentedToken['scheme'], token };
  return refuse('invalid_request', 'Send one Authorization header, with "Bearer" or "DPoP" and then one token.');
}

/** Whether any server could find an `access_token` in the query. */
export function hasTokenInQuery(target: string): boolean {
  const { query } = splitTarget(target);
  if (!query) return false;
  return [...new URLSearchParams(query.replaceAll(';', '&')).keys()].some((name) =>
    /^access_token(?:\[|$)/i.test(name),
  );
}

export function invalidToken(detail: string): Refusal {
  return refuse('invalid_token', detail);
}

/** Maps the Signature-Key error codes, which the JWT and key checks use, to RFC 6750's single `invalid_token`. */
export function asOauthError<T>(outcome: T | Refusal): T | Refusal {
  return outcome instanceof Refusal && outcome.extras.signatureError ? invalidToken(outcome.detail) : outcome;
}

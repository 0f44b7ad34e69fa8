import { Refusal, refuse } from '../../model/refusal.js';
import { splitTarget } from '../../model/request.js';
import type { HeaderFields } from '../../util/header-fields.js';

/** A token as it stood in the Authorization header. */
export interface PresentedToken {
  readonly scheme: 'bearer' | 'dpop';
  readonly token: string;
}

const SCHEME = /^(?:bearer|dpop)(?:\s|$)/i;
/** Wider than RFC 6750's alphabet, which not every issuer keeps to. A comma would be two headers made one. */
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

/** The checks of JWTs and keys refuse in the Signature-Key draft's terms. RFC 6750 has one code for them all. */
export function asOauthError<T>(outcome: T | Refusal): T | Refusal {
  return outcome instanceof Refusal && outcome.extras.signatureError ? invalidToken(outcome.detail) : outcome;
}

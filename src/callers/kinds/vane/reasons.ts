import { Refusal } from '../../../model/refusal.js';

export const reasons = {
  PASSPORT_REVOKED: 401,
  MALFORMED_TOKEN: 401,
  ALGORITHM_MISMATCH: 401,
  WRONG_TOKEN_TYPE: 401,
  SIGNATURE_INVALID: 401,
  TOKEN_EXPIRED: 401,
  TOKEN_NOT_YET_VALID: 401,
  AUDIENCE_MISMATCH: 401,
  INVALID_ISSUER: 401,
  INVALID_SUBJECT: 401,
  MALFORMED_CLAIMS: 401,
  UNSUPPORTED_VERSION: 401,
  CHAIN_INCOHERENT: 401,
  SCOPE_DENIED: 401,
  MISSING_NONCE: 401,
  NONCE_MISMATCH: 401,
  MISSING_AUDIENCE: 401,
  REQUEST_MISMATCH: 401,
} as const;

/** Vane's clients look for the members `code` and `message`. */
export function refuseAsVane(code: keyof typeof reasons, message: string): Refusal {
  return new Refusal(reasons[code], code, message, { members: { code, message } });
}

export const REVOKED: Refusal = refuseAsVane('PASSPORT_REVOKED', 'This passport has been revoked.');

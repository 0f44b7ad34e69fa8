import type { Reason } from '../../../model/reasons.js';
import { type Refusal, refuse } from '../../../model/refusal.js';

/** Vane's clients look for `code` and `message`. */
export function refuseAsVane(code: Reason, message: string): Refusal {
  return refuse(code, message, { members: { code, message } });
}

export const REVOKED: Refusal = refuseAsVane('PASSPORT_REVOKED', 'This passport has been revoked.');

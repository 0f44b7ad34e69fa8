import { type Refuse, refuseWith } from '../../../model/refusal.js';

export const reasons = {
  'passport.service_not_granted': 403,
  'passport.operation_not_allowed': 403,
  'passport.credential_unknown': 403,
  'passport.identity_required': 403,
  PASSPORT_INVALID: 401,
  PASSPORT_EXPIRED: 401,
  PASSPORT_REVOKED: 401,
} as const;

export const refuse: Refuse<typeof reasons> = refuseWith(reasons);

import { type Refuse, refuseWith } from '../../../model/refusal.js';

export const reasons = {
  'passport.trust_too_low': 403,
  'passport.too_deep': 403,
} as const;

export const refuse: Refuse<typeof reasons> = refuseWith(reasons);

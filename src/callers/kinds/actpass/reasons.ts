import { type Refuse, refuseWith } from '../../../model/refusal.js';

export const reasons = {
  'passport.invalid': 401,
  'passport.expired': 401,
  'passport.replay_detected': 401,
  'passport.resource_not_allowed': 403,
  'passport.policy_mismatch': 403,
} as const;

export const refuse: Refuse<typeof reasons> = refuseWith(reasons);

import { type Refuse, refuseWith } from '../../../model/refusal.js';

export const reasons = {
  'trustplane.invalid_passport': 401,
  'trustplane.expired': 401,
  'trustplane.unknown_key': 401,
  'trustplane.wrong_trust_domain': 401,
  'trustplane.wrong_audience': 403,
  request_binding_mismatch: 401,
  invalid_request_proof: 401,
  jti_replay: 401,
} as const;

export const refuse: Refuse<typeof reasons> = refuseWith(reasons);

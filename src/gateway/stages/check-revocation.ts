import type { Proof } from '../../callers/context.js';
import { type Refusal, refuse } from '../../model/refusal.js';
import type { Gateway } from '../runtime/gateway.js';

const DETAIL = 'This credential has been revoked.';
const REVOKED_TOKEN = refuse('credential.revoked', DETAIL);
const REVOKED_KEY = refuse('credential.revoked', DETAIL, { signatureError: 'invalid_key' });

/** Refuses a revoked caller, in the terms of its kind. */
export function checkRevocation({ services, callerKinds }: Gateway, { caller }: Proof): Refusal | undefined {
  if (!services.revocations.findForCaller(caller)) return undefined;
  const kind = callerKinds.get(caller.kind);
  return kind?.whenRevoked ?? (kind?.credential === 'signature' ? REVOKED_KEY : REVOKED_TOKEN);
}

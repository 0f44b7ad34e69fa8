import { ANONYMOUS } from '../model/caller.js';
import type { Fields } from '../model/fields.js';
import { type Refusal, refuse } from '../model/refusal.js';
import type { Attempt, Proof } from './attempt.js';
import { verifyLumoRequest } from './dialects/lumoauth.js';
import { verifySignedRequest } from './signed-request.js';

interface CredentialForm {
  isPresent(headers: Fields): boolean;
  verify(attempt: Attempt): Promise<Proof | Refusal>;
}

/** The first form that a request has decides how it is read. If that reading fails, no other is tried. */
const FORMS: readonly CredentialForm[] = [
  {
    isPresent: (headers) => headers.has('agent-auth') && !headers.has('signature-input'),
    verify: verifyLumoRequest,
  },
  {
    isPresent: (headers) => headers.has('signature-input') || headers.has('signature') || headers.has('signature-key'),
    verify: verifySignedRequest,
  },
];

const NOBODY: Proof = { caller: ANONYMOUS, singleUse: [], coversDigest: false };

/** Proves who is calling. Whether that kind of caller is wanted is for the route to say. */
export function authenticate(attempt: Attempt): Promise<Proof | Refusal> | Proof | Refusal {
  const form = FORMS.find(({ isPresent }) => isPresent(attempt.message.headers));
  if (form) return form.verify(attempt);
  const { accept } = attempt.demands;
  if (accept.includes('anonymous')) return NOBODY;
  return refuse('credential.missing', `The request is not signed. Accepted here: ${accept.join(', ')}.`, {
    signatureError: 'invalid_signature',
  });
}

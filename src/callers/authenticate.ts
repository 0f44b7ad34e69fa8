import { ANONYMOUS } from '../model/caller.js';
import { type Refusal, refuse } from '../model/refusal.js';
import type { HeaderFields } from '../util/header-fields.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import { hasTokenInQuery } from './bearer/presented.js';
import { isTokenRequest, verifyTokenRequest } from './bearer/token-request.js';
import type { AuthenticationContext, AuthRequirements, Proof } from './context.js';
import { verifyLumoRequest } from './kinds/aauth/lumoauth.js';
import { isSignedKind } from './registry.js';
import { verifySignedRequest } from './signature/signed-request.js';

interface CredentialForm {
  isPresent(headers: HeaderFields, requirements: AuthRequirements): boolean;
  verify(context: AuthenticationContext): MaybePromise<Proof | Refusal>;
}

const SIGNED: readonly CredentialForm[] = [
  {
    isPresent: (headers) => headers.has('agent-auth') && !headers.has('signature-input'),
    verify: verifyLumoRequest,
  },
  {
    isPresent: (headers) => headers.has('signature-input') || headers.has('signature') || headers.has('signature-key'),
    verify: verifySignedRequest,
  },
];

const TOKEN: CredentialForm = { isPresent: isTokenRequest, verify: verifyTokenRequest };

/**
 * The first of these that a request has decides how it is read. If that reading fails, no other is tried. Where both
 * are accepted a signature beats a token, since SDKs that insist on an API key send a placeholder beside it.
 */
function formsFor({ accept, protectedResource }: AuthRequirements): readonly CredentialForm[] {
  if (!protectedResource) return SIGNED;
  if (accept.some(isSignedKind)) return [...SIGNED, TOKEN];
  return accept.includes('anonymous') ? [TOKEN, ...SIGNED] : [TOKEN];
}

const TOKEN_IN_QUERY = refuse('invalid_request', 'A token goes in the Authorization header, never in the query.');
const NOBODY: Proof = { caller: ANONYMOUS, singleUse: [], coversDigest: false };

/** Proves who is calling. Whether that kind of caller is wanted is for the route to say. */
export function authenticate(context: AuthenticationContext): MaybePromise<Proof | Refusal> {
  const { requirements, message } = context;
  const { accept, protectedResource } = requirements;
  if (protectedResource && hasTokenInQuery(message.target)) return TOKEN_IN_QUERY;
  const form = formsFor(requirements).find(({ isPresent }) => isPresent(message.headers, requirements));
  if (form) return form.verify(context);
  if (accept.includes('anonymous')) return NOBODY;
  const accepted = `Accepted here: ${accept.join(', ')}.`;
  if (!accept.some(isSignedKind)) return refuse('credential.missing', `The request has no token. ${accepted}`);
  const lack = protectedResource ? 'has neither a token nor a signature' : 'is not signed';
  return refuse('credential.missing', `The request ${lack}. ${accepted}`, { signatureError: 'invalid_signature' });
}

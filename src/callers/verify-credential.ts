import { ANONYMOUS } from '../model/caller.js';
import type { Refusal } from '../model/refusal.js';
import { refuse } from '../model/refusal.js';
import type { MaybePromise } from '../util/maybe-promise.js';
import { hasTokenInQuery } from './bearer/presented-token.js';
import { isTokenRequest, verifyTokenRequest } from './bearer/token-request.js';
import type { CallerKinds } from './caller-kinds.js';
import type { AuthenticationContext, Proof } from './context.js';
import { isSignedRequest, verifySignedRequest } from './signature/signed-request.js';

const TOKEN_IN_QUERY = refuse('invalid_request', 'A token goes in the Authorization header, never in the query.');
const NO_CREDENTIAL: Proof = { caller: ANONYMOUS, singleUse: [], coversDigest: false };

/**
 * Proves who is calling. Whether that kind of caller is wanted is for the route to say. A request is read one way
 * only: if that reading fails, no other is tried.
 */
export function verifyCredential(kinds: CallerKinds, context: AuthenticationContext): MaybePromise<Proof | Refusal> {
  const { requirements, message } = context;
  const { headers } = message;
  const acceptsTokens = requirements.protectedResource !== undefined;
  const acceptsSignatures = kinds.hasSignatureKind(requirements.accept);
  const acceptsAnonymous = requirements.accept.includes('anonymous');
  if (acceptsTokens && hasTokenInQuery(message.target)) return TOKEN_IN_QUERY;

  const hasToken = acceptsTokens && isTokenRequest(kinds, headers, requirements);
  // Where both are accepted a signature wins, since SDKs that insist on an API key send a placeholder beside it.
  const readsSignature = !acceptsTokens || acceptsSignatures || (acceptsAnonymous && !hasToken);
  if (readsSignature) {
    const otherFormat = kinds.otherSignatureFormats.find((format) => format.isPresent(headers, requirements));
    if (otherFormat) return otherFormat.authenticate(context);
    if (isSignedRequest(headers)) return verifySignedRequest(kinds, context);
  }
  if (hasToken) return verifyTokenRequest(kinds, context);
  if (acceptsAnonymous) return NO_CREDENTIAL;

  const accepted = `Accepted here: ${requirements.accept.join(', ')}.`;
  if (!acceptsSignatures) return refuse('credential.missing', `The request has no token. ${accepted}`);
  const lack = acceptsTokens ? 'has neither a token nor a signature' : 'is not signed';
  return refuse('credential.missing', `The request ${lack}. ${accepted}`, { signatureError: 'invalid_signature' });
}

import { looksLikeJwt, parseJwt } from '../../keys/jwt.js';
import { quoted } from '../../model/json.js';
import { Refusal } from '../../model/refusal.js';
import type { Attempt, Proof } from '../attempt.js';
import { verifyOpaqueToken } from '../kinds/oauth.js';
import { inOauthTerms, invalidToken, type Presented, readPresented } from './presented.js';
import { TOKEN_KINDS } from './token-kinds.js';

/** Verifies a request that has `Authorization: Bearer` or `DPoP`. */
export async function verifyTokenRequest(attempt: Attempt): Promise<Proof | Refusal> {
  const presented = readPresented(attempt.message.headers);
  if (presented instanceof Refusal) return presented;
  attempt.dialect.protocol = presented.scheme;
  return verifyByShape(presented, attempt);
}

function verifyByShape(presented: Presented, attempt: Attempt): Promise<Proof | Refusal> | Refusal {
  const { token } = presented;
  const { tokens, issuers } = attempt.trust;
  const jwt = tokens.peek(token)?.jwt ?? (looksLikeJwt(token) ? parseJwt(token) : undefined);
  if (jwt === undefined) return verifyOpaqueToken(presented, attempt).then(inOauthTerms);
  if (jwt instanceof Refusal) return inOauthTerms<never>(jwt);
  const issuer = issuers.listed(jwt.claims.iss);
  const entry = TOKEN_KINDS.find((kind) => kind.fits(jwt, issuer));
  if (entry) return entry.verify(presented, attempt);
  return invalidToken(`A token whose "typ" is ${quoted(jwt.header.typ)} is not an access token.`);
}

import { type Jwt, looksLikeJwt, parseJwt } from '../../keys/jwt.js';
import { Refusal, refuse } from '../../model/refusal.js';
import type { Fields } from '../../util/header-fields.js';
import { quoted } from '../../util/json.js';
import type { Eventually } from '../../util/maybe-promise.js';
import { type Attempt, type Demands, type Proof, reads } from '../context.js';
import { oauthJwt, verifyOpaqueToken } from '../kinds/oauth/kind.js';
import { TOKEN_KINDS, type TokenKind } from '../registry.js';
import type { CachedToken } from '../tokens/cache.js';
import { hasToken, inOauthTerms, invalidToken, type Presented, readPresented } from './presented.js';

const TWO_TOKENS = refuse('invalid_request', 'The request has more than one token. Send one.');

/** The tokens that came in a header which belongs to one kind. */
function inOwnHeaders(headers: Fields, demands: Demands): { readonly kind: TokenKind; readonly token: string }[] {
  const { route } = demands;
  const found = [];
  for (const kind of TOKEN_KINDS) {
    if (!route || !kind.headers || !reads(demands, [kind.kind])) continue;
    for (const name of kind.headers(route)) for (const token of headers.all(name) ?? []) found.push({ kind, token });
  }
  return found;
}

export function isTokenRequest(headers: Fields, demands: Demands): boolean {
  return hasToken(headers) || inOwnHeaders(headers, demands).length > 0;
}

/** Verifies a request that has `Authorization: Bearer` or `DPoP`, or a passport in its own header. */
export function verifyTokenRequest(attempt: Attempt): Eventually<Proof | Refusal> {
  const { headers } = attempt.message;
  const own = inOwnHeaders(headers, attempt.demands);
  const [first] = own;
  const presented: Presented | Refusal =
    first && !hasToken(headers) ? { scheme: 'bearer', token: first.token } : readPresented(headers);
  if (presented instanceof Refusal) return presented;
  attempt.dialect.protocol = presented.scheme;
  if (own.some(({ kind, token }) => kind !== first?.kind || token !== presented.token)) return TWO_TOKENS;
  return first ? first.kind.verify(presented, attempt) : verifyByShape(presented, attempt);
}

function verifyByShape(presented: Presented, attempt: Attempt): Eventually<Proof | Refusal> {
  const { token } = presented;
  const known = attempt.trust.tokens.get(token);
  const jwt = known?.jwt ?? (looksLikeJwt(token) ? parseJwt(token) : undefined);
  const kind = kindOf(jwt instanceof Refusal ? undefined : jwt, attempt, known);
  if (kind) return kind.verify(presented, attempt);
  if (jwt === undefined) return verifyOpaqueToken(presented, attempt).then(inOauthTerms);
  if (jwt instanceof Refusal) return inOauthTerms<never>(jwt);
  return invalidToken(`A token whose "typ" is ${quoted(jwt.header.typ)} is not an access token.`);
}

/** A token that is nobody's goes to the route's only kind, if it has one, to be refused in that kind's terms. */
function kindOf(
  jwt: Jwt | undefined,
  { trust, demands }: Attempt,
  known: CachedToken | undefined,
): TokenKind | undefined {
  const issuer = trust.issuers.listed(jwt?.claims.iss);
  const fitting = known?.fitting ?? (jwt && TOKEN_KINDS.find((kind) => kind.fits(jwt, issuer)));
  if (known) known.fitting = fitting;
  if (fitting && (fitting !== oauthJwt || issuer?.vouchesFor('oauth'))) return fitting;
  const [only, second] = TOKEN_KINDS.filter(({ kind }) => demands.accept.includes(kind));
  return only?.readsAnyShape && !second ? only : fitting;
}

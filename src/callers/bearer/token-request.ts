import { type Jwt, looksLikeJwt, parseJwt } from '../../keys/jwt.js';
import { Refusal, refuse } from '../../model/refusal.js';
import type { HeaderFields } from '../../util/header-fields.js';
import { quoted } from '../../util/json.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import { type AuthenticationContext, type AuthRequirements, type Proof, readsAnyOf } from '../context.js';
import { oauthJwt, verifyOpaqueToken } from '../kinds/oauth/kind.js';
import { TOKEN_KINDS, type TokenKind } from '../registry.js';
import type { CachedToken } from '../tokens/cache.js';
import { asOauthError, hasToken, invalidToken, type PresentedToken, readAuthorization } from './presented.js';

const TWO_TOKENS = refuse('invalid_request', 'The request has more than one token. Send one.');

/** The tokens that came in a header which belongs to one kind. */
function inOwnHeaders(
  headers: HeaderFields,
  requirements: AuthRequirements,
): { readonly kind: TokenKind; readonly token: string }[] {
  const { route } = requirements;
  const found = [];
  for (const kind of TOKEN_KINDS) {
    if (!route || !kind.headers || !readsAnyOf(requirements, [kind.kind])) continue;
    for (const name of kind.headers(route)) for (const token of headers.all(name) ?? []) found.push({ kind, token });
  }
  return found;
}

export function isTokenRequest(headers: HeaderFields, requirements: AuthRequirements): boolean {
  return hasToken(headers) || inOwnHeaders(headers, requirements).length > 0;
}

/** Verifies a request that has `Authorization: Bearer` or `DPoP`, or a passport in its own header. */
export function verifyTokenRequest(context: AuthenticationContext): MaybePromise<Proof | Refusal> {
  const { headers } = context.message;
  const own = inOwnHeaders(headers, context.requirements);
  const [first] = own;
  const presented: PresentedToken | Refusal =
    first && !hasToken(headers) ? { scheme: 'bearer', token: first.token } : readAuthorization(headers);
  if (presented instanceof Refusal) return presented;
  context.dialect.protocol = presented.scheme;
  if (own.some(({ kind, token }) => kind !== first?.kind || token !== presented.token)) return TWO_TOKENS;
  return first ? first.kind.verify(presented, context) : verifyByShape(presented, context);
}

function verifyByShape(presented: PresentedToken, context: AuthenticationContext): MaybePromise<Proof | Refusal> {
  const { token } = presented;
  const known = context.trust.tokens.get(token);
  const jwt = known?.jwt ?? (looksLikeJwt(token) ? parseJwt(token) : undefined);
  const kind = kindOf(jwt instanceof Refusal ? undefined : jwt, context, known);
  if (kind) return kind.verify(presented, context);
  if (jwt === undefined) return verifyOpaqueToken(presented, context).then(asOauthError);
  if (jwt instanceof Refusal) return asOauthError<never>(jwt);
  return invalidToken(`A token whose "typ" is ${quoted(jwt.header.typ)} is not an access token.`);
}

/** A token that is nobody's goes to the route's only kind, if it has one, to be refused in that kind's terms. */
function kindOf(
  jwt: Jwt | undefined,
  { trust, requirements }: AuthenticationContext,
  known: CachedToken | undefined,
): TokenKind | undefined {
  const issuer = trust.issuers.listed(jwt?.claims.iss);
  const fitting = known?.fitting ?? (jwt && TOKEN_KINDS.find((kind) => kind.fits(jwt, issuer)));
  if (known) known.fitting = fitting;
  if (fitting && (fitting !== oauthJwt || issuer?.accepts('oauth'))) return fitting;
  const [only, second] = TOKEN_KINDS.filter(({ kind }) => requirements.accept.includes(kind));
  return only?.readsAnyShape && !second ? only : fitting;
}

import { type Jwt, looksLikeJwt, parseJwt } from '../../keys/jwt.js';
import { Refusal, refuse } from '../../model/refusal.js';
import type { HeaderFields } from '../../util/header-fields.js';
import { quoted } from '../../util/json.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import type { CallerKinds } from '../caller-kinds.js';
import { type AuthenticationContext, type AuthRequirements, type Proof, readsAnyOf } from '../context.js';
import type { TokenKind } from '../plugin.js';
import type { CachedToken } from '../tokens/cache.js';
import { asOauthError, hasToken, invalidToken, type PresentedToken, readAuthorization } from './presented-token.js';

const TWO_TOKENS = refuse('invalid_request', 'The request has more than one token. Send one.');

/** A token that came in a header which belongs to one kind. */
interface TokenOfKind {
  readonly kind: TokenKind;
  readonly token: string;
}

function tokensInKindHeaders(kinds: CallerKinds, headers: HeaderFields, requirements: AuthRequirements): TokenOfKind[] {
  const { route } = requirements;
  const found: TokenOfKind[] = [];
  for (const kind of kinds.tokenKinds) {
    if (!route || !kind.credentialHeaders || !readsAnyOf(requirements, [kind.name])) continue;
    for (const name of kind.credentialHeaders(route)) {
      for (const token of headers.all(name.toLowerCase()) ?? []) found.push({ kind, token });
    }
  }
  return found;
}

export function isTokenRequest(kinds: CallerKinds, headers: HeaderFields, requirements: AuthRequirements): boolean {
  return hasToken(headers) || tokensInKindHeaders(kinds, headers, requirements).length > 0;
}

/** Verifies a request that has `Authorization: Bearer` or `DPoP`, or a token in a kind's own header. */
export function verifyTokenRequest(kinds: CallerKinds, context: AuthenticationContext): MaybePromise<Proof | Refusal> {
  const { headers } = context.message;
  const inKindHeaders = tokensInKindHeaders(kinds, headers, context.requirements);
  const [first] = inKindHeaders;
  const presented: PresentedToken | Refusal =
    first && !hasToken(headers) ? { scheme: 'bearer', token: first.token } : readAuthorization(headers);
  if (presented instanceof Refusal) return presented;
  context.dialect.protocol = presented.scheme;
  const hasOtherToken = inKindHeaders.some(({ kind, token }) => kind !== first?.kind || token !== presented.token);
  if (hasOtherToken) return TWO_TOKENS;
  return first ? first.kind.authenticate(presented, context) : verifyByShape(kinds, presented, context);
}

/** `Authorization` does not say which kind its token is of, so the token's shape decides. */
function verifyByShape(
  kinds: CallerKinds,
  presented: PresentedToken,
  context: AuthenticationContext,
): MaybePromise<Proof | Refusal> {
  const { token } = presented;
  const cached = context.trust.tokens.get(token);
  const jwt = cached?.jwt ?? (looksLikeJwt(token) ? parseJwt(token) : undefined);
  const kind = chooseKind(kinds, jwt instanceof Refusal ? undefined : jwt, cached, context);
  if (kind) return kind.authenticate(presented, context);
  if (jwt instanceof Refusal) return asOauthError<never>(jwt);
  if (jwt) return invalidToken(`A token whose "typ" is ${quoted(jwt.header.typ)} is not an access token.`);
  const fallback = kinds.tokenKinds.find(({ isFallback }) => isFallback);
  return fallback?.authenticateOpaque?.(presented, context) ?? invalidToken('The token is not a JWT.');
}

function chooseKind(
  kinds: CallerKinds,
  jwt: Jwt | undefined,
  cached: CachedToken | undefined,
  { trust, requirements }: AuthenticationContext,
): TokenKind | undefined {
  const issuer = trust.issuers.listed(jwt?.claims.iss);
  const matchedBefore = cached?.matchedKind && kinds.tokenKind(cached.matchedKind);
  const matched = matchedBefore || (jwt && kinds.tokenKinds.find((kind) => kind.matches?.(jwt, issuer, trust)));
  if (cached) cached.matchedKind = matched?.name;
  if (matched && (!matched.isFallback || issuer?.accepts(matched.name))) return matched;
  // No kind claims the token. A route's only token kind may still want to refuse it in its own terms.
  const [only, second] = kinds.tokenKinds.filter(({ name }) => requirements.accept.includes(name));
  return only?.readsAnyShape && !second ? only : matched;
}

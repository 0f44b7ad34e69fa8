import { hash } from 'node:crypto';
import { parseHttpUrl } from '../../config/values.js';
import { importJoseKey, isSignedBy, type Jwt, parseJwt, secondsFrom, typeOf } from '../../keys/jwt.js';
import type { Caller } from '../../model/caller.js';
import { Refusal, refuse } from '../../model/refusal.js';
import { splitTarget } from '../../model/request.js';
import { asText, isJsonObject, type JsonObject } from '../../util/json.js';
import type { AuthenticationContext, Proof } from '../context.js';
import { singleUseKey } from '../single-use.js';
import { invalidToken, type PresentedToken } from './presented-token.js';

const REPLAYED = invalidProof('This DPoP proof has been used, or grew too old on the way. Make one for each request.');

function invalidProof(detail: string): Refusal {
  return refuse('invalid_dpop_proof', detail);
}

/**
 * Returns the thumbprint in a token's `cnf.jkt`. Any other binding is refused, so it cannot pass as an unbound token.
 */
export function boundKeyOf({ cnf }: JsonObject): string | undefined | Refusal {
  if (cnf === undefined) return undefined;
  // Keycloak adds `kc-jkt-type`, which says what kind of key the thumbprint is of.
  const {
    jkt,
    key_binding: _strength,
    'kc-jkt-type': type = 'DPoP',
    ...others
  } = isJsonObject(cnf) ? cnf : ({} as JsonObject);
  const thumbprint = Object.keys(others).length === 0 && type === 'DPoP' ? asText(jkt) : undefined;
  return thumbprint ?? invalidToken('The token\'s "cnf" binds it by other means than "jkt", which cannot be checked.');
}

/**
 * Builds the proof for a verified token's caller. If `caller.key` is set, the request must have a DPoP proof by that
 * key.
 */
export function provePossession(
  caller: Caller,
  { scheme, token }: PresentedToken,
  context: AuthenticationContext,
): Proof | Refusal {
  const { key } = caller;
  if (key === undefined) {
    if (scheme === 'bearer') return { caller, singleUse: [], coversDigest: false };
    return invalidToken('The token is bound to no key. Send it as Bearer.');
  }
  if (scheme === 'bearer') return invalidToken('The token is bound to a key. Send it as DPoP, with a proof.');

  const jwt = readProof(context);
  if (jwt instanceof Refusal) return jwt;
  const fault = checkRequest(jwt.claims, token, context) ?? checkKey(jwt, key);
  if (fault) return fault;
  const times = checkAge(jwt.claims, context);
  if (times instanceof Refusal) return times;
  const use = { key: singleUseKey(key, `dpop ${jwt.claims.jti}`), ...times };
  return { caller, singleUse: [use], coversDigest: false, whenSpent: REPLAYED };
}

function readProof({ message }: AuthenticationContext): Jwt | Refusal {
  const [proof, ...more] = message.headers.all('dpop') ?? [];
  if (proof === undefined || more.length > 0) return invalidProof('Send exactly one DPoP header.');
  const jwt = parseJwt(proof);
  if (jwt instanceof Refusal) return invalidProof('The DPoP proof is not a signed, compact JWT without extensions.');
  if (typeOf(jwt) !== 'dpop+jwt') return invalidProof('The DPoP proof\'s "typ" is not dpop+jwt.');
  return asText(jwt.claims.jti) ? jwt : invalidProof('The DPoP proof has no "jti".');
}

function checkRequest(
  { htm, htu, ath }: JsonObject,
  token: string,
  { message }: AuthenticationContext,
): Refusal | undefined {
  if (htm !== message.method) return invalidProof(`The DPoP proof's "htm" is not ${message.method}.`);
  const url = message.origin + splitTarget(message.target).path;
  if (!isSameUrl(htu, url)) {
    return invalidProof(`The DPoP proof's "htu" is not ${url}.`);
  }
  if (ath === hash('sha256', token, 'base64url')) return undefined;
  return invalidProof('The DPoP proof\'s "ath" is not the hash of this access token.');
}

function isSameUrl(htu: unknown, url: string): boolean {
  if (htu === url) return true;
  const named = normalizeUrl(htu);
  return named !== undefined && (named === url || named === normalizeUrl(url));
}

/** Normalizes a URL as in RFC 3986 sections 6.2.2 and 6.2.3, and drops its query and fragment. */
function normalizeUrl(input: unknown): string | undefined {
  const url = parseHttpUrl(asText(input)?.split(/[?#]/, 1)[0] ?? '');
  return url?.href.replace(/%([\da-f]{2})/gi, (escaped, hex: string) => {
    const character = String.fromCharCode(Number.parseInt(hex, 16));
    return /[\w.~-]/.test(character) ? character : escaped.toUpperCase();
  });
}

function checkKey(jwt: Jwt, thumbprint: string): Refusal | undefined {
  const { jwk, alg } = jwt.header;
  if (!isJsonObject(jwk)) return invalidProof('The DPoP proof has no "jwk" header.');
  const key = importJoseKey(jwk, alg);
  if (key instanceof Refusal) return invalidProof(key.detail);
  if (key.thumbprint !== thumbprint) return invalidProof("The DPoP proof's key is not the one that the token names.");
  return isSignedBy(jwt, key) ? undefined : invalidProof("The DPoP proof's signature does not verify with its key.");
}

function checkAge(
  { iat, exp }: JsonObject,
  { now, trust }: AuthenticationContext,
): { signedAt: number; expiresAt: number } | Refusal {
  if (typeof iat !== 'number') return invalidProof('The DPoP proof has no numeric "iat".');
  const signedAt = Math.floor(iat) * 1000;
  const expiresAt = signedAt + 1000 + trust.windowMs;
  if (signedAt > now + trust.windowMs || now >= expiresAt) {
    const offset = `${secondsFrom(iat, now)} s from our clock; ${trust.windowMs / 1000} s are allowed`;
    return invalidProof(`The DPoP proof's "iat" is ${offset}.`);
  }
  const isLive = exp === undefined || (typeof exp === 'number' && exp * 1000 > now);
  return isLive ? { signedAt, expiresAt } : invalidProof('The DPoP proof has expired.');
}

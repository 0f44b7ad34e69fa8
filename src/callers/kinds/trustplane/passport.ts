import { type Jwt, typeOf } from '../../../keys/jwt.js';
import { importRawEd25519, type PublicKey } from '../../../keys/public-key.js';
import { KEY_BINDINGS, type KeyBinding } from '../../../model/caller.js';
import { Refusal } from '../../../model/refusal.js';
import { asText, isJsonObject, quoted } from '../../../util/json.js';
import { refuse } from './reasons.js';

/** A `passport-v1` that is well formed but not yet verified. Times are Unix seconds. */
export interface TrustplanePassport {
  readonly kid: string;
  readonly subject: string;
  /** If `aud` is a list, this is its first entry, which signers put in the transcript. */
  readonly audience: string;
  readonly issuedAt: number;
  readonly expiresAt: number;
  readonly jti: string;
  readonly trustDomain: string;
  readonly claimedKeyBinding: KeyBinding;
  readonly proofKey: PublicKey;
}

export function invalidPassport(detail: string): Refusal {
  return refuse('trustplane.invalid_passport', detail);
}

/** Signers trim what goes in the transcript, and a line break would start a line of the caller's choosing there. */
function isPlain(value: unknown): value is string {
  return typeof value === 'string' && value !== '' && value === value.trim() && !/[\p{Cc}\p{Cs}]/u.test(value);
}

function isUnixTime(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) > 0;
}

export function readPassport(jwt: Jwt): TrustplanePassport | Refusal {
  const { header, claims } = jwt;
  if (header.alg !== 'EdDSA') return invalidPassport(`The passport's "alg" is ${quoted(header.alg)}, not "EdDSA".`);
  if (typeOf(jwt) !== 'jwt') return invalidPassport(`The passport's "typ" is ${quoted(header.typ)}, not "JWT".`);
  const kid = asText(header.kid);
  if (!kid) return invalidPassport('The passport\'s header has no "kid".');

  const unusable = (name: string): Refusal => invalidPassport(`The passport's "${name}" is missing or malformed.`);
  const { sub: subject, aud, iat: issuedAt, exp: expiresAt, jti, trust_domain: trustDomain } = claims;
  const audience: unknown = Array.isArray(aud) ? aud[0] : aud;
  if (!isPlain(subject)) return unusable('sub');
  if (!isPlain(audience)) return unusable('aud');
  if (!isUnixTime(issuedAt)) return unusable('iat');
  if (!isUnixTime(expiresAt) || expiresAt <= issuedAt) return unusable('exp');
  if (!isPlain(jti)) return unusable('jti');
  if (!isPlain(trustDomain)) return unusable('trust_domain');

  const cnf = isJsonObject(claims.cnf) ? claims.cnf : {};
  if (!isPlain(cnf.kid)) return unusable('cnf.kid');
  const claimedKeyBinding = KEY_BINDINGS.find((binding) => binding === cnf.key_binding);
  if (!claimedKeyBinding) return unusable('cnf.key_binding');
  const proofKey = importRawEd25519(cnf.public_key_b64url);
  if (proofKey instanceof Refusal) return unusable('cnf.public_key_b64url');
  return { kid, subject, audience, issuedAt, expiresAt, jti, trustDomain, claimedKeyBinding, proofKey };
}

import { isExpired } from '../../../bundles/signed-document.js';
import type { TrustedKey } from '../../../bundles/trust-material.js';
import { checkTokenTimes, importJoseKey, isSignedBy, type Jwt } from '../../../keys/jwt.js';
import { importRawEd25519, type PublicKey } from '../../../keys/public-key.js';
import { unknownKey } from '../../../keys/remote-keys.js';
import { type Caller, KEY_BINDINGS } from '../../../model/caller.js';
import { Refusal } from '../../../model/refusal.js';
import { quoted } from '../../../util/json.js';
import type { AuthenticationContext } from '../../context.js';
import type { Issuer } from '../../issuers/issuer.js';
import { findVerifyingKey } from '../../issuers/published-keys.js';
import { issuerSchema } from './config.js';
import { invalidPassport, type TrustplanePassport } from './passport.js';
import { refuse } from './reasons.js';

const FORGED = invalidPassport("The passport's signature does not verify with its issuer's key.");

interface IssuerKey {
  readonly key: PublicKey;
  /** The key's entry, if the key comes from trust material. */
  readonly trustedKey?: TrustedKey;
}

/**
 * Returns the passport's caller, if its issuer signed it and may vouch for that subject. A passport serves one request,
 * so it is kept out of the token cache.
 */
export async function verifyIssuerSignature(
  jwt: Jwt,
  passport: TrustplanePassport,
  { trust, now }: AuthenticationContext,
): Promise<Caller | Refusal> {
  const issuer = trust.issuers.forKind(jwt.claims.iss, 'trustplane');
  if (issuer instanceof Refusal) return refuse('issuer.untrusted', issuer.detail);
  const signer =
    checkTokenTimes(jwt.claims, now, trust.windowMs) ??
    checkLifetime(passport, issuer) ??
    (await findSigner(jwt, passport.kid, issuer, now));
  if (signer instanceof Refusal) return asTrustplaneRefusal(signer);

  const { subject, proofKey, trustDomain } = passport;
  const caller = issuer.caller({ kind: 'trustplane', subject, key: proofKey.thumbprint, claims: jwt.claims });
  if (trustDomain !== caller.trustDomain) {
    return refuse('trustplane.wrong_trust_domain', `The trust domain ${quoted(trustDomain)} is not this issuer's.`);
  }
  const { subject_exact = subject, subject_prefix = '', max_key_binding = caller.keyBinding } = signer.trustedKey ?? {};
  if (subject !== subject_exact || !subject.startsWith(subject_prefix)) {
    return refuse('issuer.untrusted', `The key ${quoted(passport.kid)} may not vouch for this subject.`);
  }
  const isAboveCeiling = KEY_BINDINGS.indexOf(caller.keyBinding) > KEY_BINDINGS.indexOf(max_key_binding);
  return {
    ...caller,
    keyBinding: isAboveCeiling ? max_key_binding : caller.keyBinding,
    // A caller that issues its own passports could otherwise outlive its key's revocation by naming a new proof key.
    lineage: { keys: [signer.key.thumbprint] },
  };
}

/** A spent `jti` has to be remembered for as long as its passport lives. */
function checkLifetime({ issuedAt, expiresAt }: TrustplanePassport, { config }: Issuer): Refusal | undefined {
  const maxSeconds = (issuerSchema.read(config).trustplane?.max_lifetime ?? 0) / 1000;
  if (expiresAt - issuedAt <= maxSeconds) return undefined;
  return invalidPassport(`The passport lasts ${expiresAt - issuedAt} s; ${maxSeconds} s are allowed.`);
}

async function findSigner(jwt: Jwt, kid: string, issuer: Issuer, now: number): Promise<IssuerKey | Refusal> {
  const source = issuer.trustMaterial;
  if (!source) {
    return findVerifyingKey(
      (recheck) => issuer.findOauthKey(kid, recheck),
      (jwk) => importJoseKey(jwk, 'EdDSA'),
      (key) => isSignedBy(jwt, key),
      FORGED,
    );
  }
  const material = source.current;
  if (!material || isExpired(material, now)) {
    const state = material ? 'has expired' : 'is not loaded yet';
    return refuse('keys.unavailable', `The issuer's trust material ${state}.`, { cause: source.problem });
  }
  const trustedKey = material.find(issuer.id, kid);
  if (!trustedKey) return unknownKey(kid);
  const key = importRawEd25519(trustedKey.public_key_b64url);
  return key instanceof Refusal || !isSignedBy(jwt, key) ? FORGED : { key, trustedKey };
}

/**
 * The JWT and key checks return RFC 9421 error codes. This kind makes no such signature, so its own codes replace them.
 */
function asTrustplaneRefusal(refusal: Refusal): Refusal {
  const { reason, detail, extras } = refusal;
  if (!extras.signatureError) return refusal;
  if (reason === 'expired_jwt') return refuse('trustplane.expired', detail);
  return reason === 'unknown_key' ? refuse('trustplane.unknown_key', detail) : invalidPassport(detail);
}

import type { Dictionary } from 'structured-headers';
import { signatureBase } from '../../httpsig/base.js';
import { parseLabelled, readSignatureValue, type SignatureInput } from '../../httpsig/signature-input.js';
import { secondsFrom } from '../../keys/jwt.js';
import type { PublicKey } from '../../keys/public-key.js';
import { Refusal, refuseSignature } from '../../model/refusal.js';
import { isRead } from '../../model/request.js';
import { after, type Eventually } from '../../util/maybe-promise.js';
import type { Attempt, Proof } from '../context.js';
import { respellBase64url, verifyAnyGeneration } from '../dialects/signature.js';
import { BAD_SIGNATURE } from '../issuers/published-keys.js';
import { WEB_BOT_AUTH_MAX_AGE_MS } from '../kinds/web-bot-auth/kind.js';
import { singleUseKey } from '../single-use.js';
import { checkCoverage, covers, needsFullSigning, requiredComponents } from './coverage.js';
import { type Selected, selectSignatures } from './select.js';

/**
 * Verifies an RFC 9421 request. Every signature that is meant for us must hold, and all are used up together, so
 * that taking one off does not make a second request of it.
 */
export async function verifySignedRequest(attempt: Attempt): Promise<Proof | Refusal> {
  const chosen = selectSignatures(attempt);
  if (chosen instanceof Refusal) return chosen;
  const header = respellBase64url(attempt.message.headers.get('signature') ?? '', attempt.dialect.leniencies);
  const values = parseLabelled('Signature', header);
  if (values instanceof Refusal) return values;

  const proofs: Proof[] = [];
  for (const selected of chosen.length > 1 ? await withoutStrangers(chosen) : chosen) {
    const proof = await verifySignature(selected, values, attempt);
    const outcome = (attempt.trust.strict && attempt.dialect.objection()) || proof;
    if (outcome instanceof Refusal) return outcome;
    proofs.push(outcome);
  }
  const lead = proofs.find(({ caller }) => attempt.demands.accept.includes(caller.kind)) ?? proofs[0];
  if (!lead) return refuseSignature('invalid_signature', 'Signature-Input names no signature.');
  return proofs.length === 1 ? lead : { ...lead, singleUse: proofs.flatMap(({ singleUse }) => singleUse) };
}

/** Among several plain signatures, one that names no key of a listed issuer is somebody else's business. */
async function withoutStrangers(chosen: readonly Selected[]): Promise<readonly Selected[]> {
  if (chosen[0]?.protocol !== 'rfc9421') return chosen;
  const named = chosen.filter(({ input }) => input.keyid !== undefined);
  const signers = await Promise.all(named.map(({ identify }) => identify(() => true)));
  const known = named.filter((_, at) => !(signers[at] instanceof Refusal && signers[at].reason === 'unknown_key'));
  return known.length > 0 ? known : chosen;
}

function verifySignature(selected: Selected, values: Dictionary, attempt: Attempt): Eventually<Proof | Refusal> {
  const { input, protocol } = selected;
  const { message, trust, dialect } = attempt;
  const signature = readSignatureValue(values, selected.label);
  if (signature instanceof Refusal) return signature;
  const isBotRead = protocol === 'web-bot-auth' && isRead(message.method) && !needsFullSigning(attempt);
  const uncovered = checkCoverage(input.components, isBotRead ? ['@authority'] : requiredComponents(attempt), attempt);
  if (uncovered) return uncovered;
  const expiresAt = checkFreshness(input, isBotRead ? WEB_BOT_AUTH_MAX_AGE_MS : trust.windowMs, attempt);
  if (expiresAt instanceof Refusal) return expiresAt;
  const base = signatureBase(message, input);
  if (base instanceof Refusal) return base;

  let last: { key: PublicKey; holds: boolean } | undefined;
  const proves = (key: PublicKey): boolean => {
    if (last?.key !== key)
      last = { key, holds: verifyAnyGeneration(key, signature, base, message, dialect.leniencies) };
    return last.holds;
  };
  return after(selected.identify(proves), (signer) => {
    if (signer instanceof Refusal) return signer;
    if (!proves(signer.key)) return BAD_SIGNATURE;

    // AAuth's first generation sends its nonce as a signed header.
    const isSingleUse = needsFullSigning(attempt) || input.nonce !== undefined || covers(input.components, 'nonce');
    return {
      caller: signer.caller,
      signer,
      restriction: signer.restriction,
      singleUse: isSingleUse
        ? [{ key: singleUseKey(signer.key.thumbprint, base), expiresAt, signedAt: (input.created ?? 0) * 1000 }]
        : [],
      coversDigest: covers(input.components, 'content-digest'),
    };
  });
}

/** The moment from which the signature is too old, or why it cannot be used now. Whole seconds are compared. */
function checkFreshness({ created, expires }: SignatureInput, maxAgeMs: number, attempt: Attempt): number | Refusal {
  const { now, trust } = attempt;
  if (created === undefined) return refuseSignature('invalid_signature', 'The signature has no "created" parameter.');
  const offset = (): string => `"created" is ${secondsFrom(created, now)} s`;
  if (created * 1000 > now + trust.windowMs) {
    return refuseSignature('clock_skew', `${offset()} ahead of our clock; ${trust.windowMs / 1000} s are allowed.`);
  }
  const staleAt = (created + 1) * 1000 + maxAgeMs;
  if (now >= staleAt) {
    return refuseSignature('invalid_signature', `${offset()} behind our clock; ${maxAgeMs / 1000} s are allowed.`);
  }
  if (expires === undefined) return staleAt;
  const expiredAt = (expires + 1) * 1000;
  if (now < expiredAt) return Math.min(staleAt, expiredAt);
  return refuseSignature('invalid_signature', `The signature expired ${secondsFrom(expires, now)} s ago.`);
}

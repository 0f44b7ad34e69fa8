import type { Dictionary } from 'structured-headers';
import { signatureBase } from '../../httpsig/base.js';
import { parseLabelled, readSignatureValue, type SignatureInput } from '../../httpsig/signature-input.js';
import { secondsFrom } from '../../keys/jwt.js';
import type { PublicKey } from '../../keys/public-key.js';
import { Refusal, refuseSignature } from '../../model/refusal.js';
import { isRead } from '../../model/request.js';
import { andThen, type MaybePromise } from '../../util/maybe-promise.js';
import type { AuthenticationContext, Proof } from '../context.js';
import { respellBase64url, verifyAnyGeneration } from '../dialects/signature.js';
import { BAD_SIGNATURE } from '../issuers/published-keys.js';
import { WEB_BOT_AUTH_MAX_AGE_MS } from '../kinds/web-bot-auth/kind.js';
import { singleUseKey } from '../single-use.js';
import { checkCoverage, covers, needsFullSigning, requiredComponents } from './coverage.js';
import { type SelectedSignature, selectSignatures } from './select.js';

/**
 * Verifies an RFC 9421 request. Every signature that is meant for us must hold, and all are used up together, so
 * that taking one off does not make a second request of it.
 */
export async function verifySignedRequest(context: AuthenticationContext): Promise<Proof | Refusal> {
  const chosen = selectSignatures(context);
  if (chosen instanceof Refusal) return chosen;
  const header = respellBase64url(context.message.headers.get('signature') ?? '', context.dialect.leniencies);
  const values = parseLabelled('Signature', header);
  if (values instanceof Refusal) return values;

  const proofs: Proof[] = [];
  for (const selected of chosen.length > 1 ? await withoutStrangers(chosen) : chosen) {
    const proof = await verifySignature(selected, values, context);
    const outcome = (context.trust.strict && context.dialect.strictRefusal()) || proof;
    if (outcome instanceof Refusal) return outcome;
    proofs.push(outcome);
  }
  const lead = proofs.find(({ caller }) => context.requirements.accept.includes(caller.kind)) ?? proofs[0];
  if (!lead) return refuseSignature('invalid_signature', 'Signature-Input names no signature.');
  return proofs.length === 1 ? lead : { ...lead, singleUse: proofs.flatMap(({ singleUse }) => singleUse) };
}

/** Among several plain signatures, one that names no key of a listed issuer is somebody else's business. */
async function withoutStrangers(chosen: readonly SelectedSignature[]): Promise<readonly SelectedSignature[]> {
  if (chosen[0]?.protocol !== 'rfc9421') return chosen;
  const named = chosen.filter(({ input }) => input.keyid !== undefined);
  const signers = await Promise.all(named.map(({ identify }) => identify(() => true)));
  const known = named.filter((_, at) => !(signers[at] instanceof Refusal && signers[at].reason === 'unknown_key'));
  return known.length > 0 ? known : chosen;
}

function verifySignature(
  selected: SelectedSignature,
  values: Dictionary,
  context: AuthenticationContext,
): MaybePromise<Proof | Refusal> {
  const { input, protocol } = selected;
  const { message, trust, dialect } = context;
  const signature = readSignatureValue(values, selected.label);
  if (signature instanceof Refusal) return signature;
  const isBotRead = protocol === 'web-bot-auth' && isRead(message.method) && !needsFullSigning(context);
  const uncovered = checkCoverage(input.components, isBotRead ? ['@authority'] : requiredComponents(context), context);
  if (uncovered) return uncovered;
  const expiresAt = checkFreshness(input, isBotRead ? WEB_BOT_AUTH_MAX_AGE_MS : trust.windowMs, context);
  if (expiresAt instanceof Refusal) return expiresAt;
  const base = signatureBase(message, input);
  if (base instanceof Refusal) return base;

  let last: { key: PublicKey; holds: boolean } | undefined;
  const isSigningKey = (key: PublicKey): boolean => {
    if (last?.key !== key)
      last = { key, holds: verifyAnyGeneration(key, signature, base, message, dialect.leniencies) };
    return last.holds;
  };
  return andThen(selected.identify(isSigningKey), (signer) => {
    if (signer instanceof Refusal) return signer;
    if (!isSigningKey(signer.key)) return BAD_SIGNATURE;

    // AAuth's first generation sends its nonce as a signed header.
    const isSingleUse = needsFullSigning(context) || input.nonce !== undefined || covers(input.components, 'nonce');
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
function checkFreshness(
  { created, expires }: SignatureInput,
  maxAgeMs: number,
  context: AuthenticationContext,
): number | Refusal {
  const { now, trust } = context;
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

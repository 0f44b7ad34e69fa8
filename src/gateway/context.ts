import type { Approval } from '../approvals/approval.js';
import { authenticate } from '../callers/authenticate.js';
import type { AuthenticationContext, AuthRequirements, Proof } from '../callers/context.js';
import { asTrustplaneDenial } from '../callers/kinds/trustplane/kind.js';
import { isSignedKind } from '../callers/registry.js';
import { checkContentDigest } from '../httpsig/digest.js';
import { messageOf, Refusal, refuse, refuseSignature } from '../model/refusal.js';
import type { Request } from '../model/request.js';
import { withChallenge } from './responses/challenges.js';
import type { Gateway } from './runtime/gateway.js';
import type { DecisionTrace } from './verdict.js';

/** One request on its way to a verdict. */
export interface RequestContext {
  readonly gateway: Gateway;
  readonly request: Request;
  /** The path and query, also where the request line had an absolute URL. */
  readonly target: string;
  readonly trace: DecisionTrace;
  /** Whether the gateway itself will forward it. */
  readonly isProxied: boolean;
  /** Set where this is a held request, which its caller's poll now runs. */
  readonly polled?: Approval | undefined;
}

/** Proves the caller and then runs `next`. A 401 from either says what to bring. */
export async function withProof<T>(
  { gateway, request, target, trace }: RequestContext,
  requirements: AuthRequirements,
  next: (proof: Proof, authentication: AuthenticationContext) => Promise<T | Refusal>,
): Promise<T | Refusal> {
  const { method, headers } = request;
  const absoluteTarget = target === request.target ? undefined : request.target;
  const authentication: AuthenticationContext = {
    message: { method, origin: gateway.config.resource, target, absoluteTarget, headers },
    hasBody: request.body.present,
    isBodyWithheld: request.body.withheld,
    requirements,
    trust: gateway.trust,
    now: gateway.services.clock(),
    dialect: trace.dialect,
  };
  const answer = (refusal: Refusal): Refusal =>
    withChallenge(
      requirements.accept.includes('trustplane') ? asTrustplaneDenial(refusal) : refusal,
      gateway,
      authentication,
    );
  const proof = await authenticate(authentication);
  if (proof instanceof Refusal) return answer(proof);
  trace.caller = proof.caller;
  trace.logged = proof.logged;
  trace.refuseIfRevoked = () => {
    const refusal = refuseIfRevoked(gateway, proof);
    return refusal && answer(refusal);
  };
  const outcome = refuseIfRevoked(gateway, proof) ?? (await next(proof, authentication));
  return outcome instanceof Refusal ? answer(outcome) : outcome;
}

const REVOKED = 'This credential has been revoked.';

export function refuseIfRevoked({ services }: Gateway, { caller, whenRevoked }: Proof): Refusal | undefined {
  if (!services.revocations.against(caller)) return undefined;
  if (whenRevoked) return whenRevoked;
  if (caller.kind.startsWith('aauth-') || caller.kind === 'passport') return refuseSignature('revoked_jwt', REVOKED);
  if (caller.kind === 'oauth') return refuse('invalid_token', REVOKED);
  return refuse('credential.revoked', REVOKED, isSignedKind(caller.kind) ? { signatureError: 'invalid_key' } : {});
}

/** The body, held to its proof and any `Content-Digest`. Undefined where a proxy in front withholds it. */
export async function readCheckedBody(
  { body, headers }: Request,
  proof: Proof,
  limitBytes: number,
): Promise<Uint8Array | undefined | Refusal> {
  const bytes = await body.read(limitBytes);
  const digest = headers.get('content-digest');
  if (bytes instanceof Refusal || bytes === undefined) return bytes;
  const unsigned = proof.checkBody?.(bytes);
  if (unsigned || digest === undefined) return unsigned ?? bytes;
  const fault = checkContentDigest(digest, bytes);
  if (!fault || !proof.coversDigest) return fault ?? bytes;
  return new Refusal(401, fault.reason, fault.detail, { signatureError: 'invalid_signature' });
}

/** Uses up the request's signatures or DPoP proof. It comes last, so that a refused request spends nothing. */
export async function claimOnce({ services }: Gateway, proof: Proof, holder?: string): Promise<Refusal | undefined> {
  for (const use of proof.singleUse) {
    const result = await services.shortLived
      .claimOnce(holder === undefined ? use : { ...use, holder })
      .catch((error: unknown) => ({ cause: messageOf(error) }));
    if (proof.whenSpent && (result === 'used' || result === 'expired')) return proof.whenSpent;
    if (result === 'used') {
      const detail = 'This signature has been used. Sign again, with a "nonce" if the request is the same.';
      return refuse('signature.replayed', detail, { signatureError: 'invalid_signature' });
    }
    if (result === 'expired') return refuseSignature('invalid_signature', 'The signature grew too old on the way.');
    if (result !== 'claimed') {
      const cause = result === 'full' ? 'limits.replay_entries is reached' : result.cause;
      return refuse('store.unavailable', 'A replay cannot be ruled out just now.', { cause });
    }
  }
  return undefined;
}

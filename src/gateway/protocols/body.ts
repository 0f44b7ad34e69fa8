import type { Proof } from '../../callers/context.js';
import { checkContentDigest } from '../../httpsig/digest.js';
import { Refusal, refuse } from '../../model/refusal.js';
import type { Request } from '../../model/request.js';
import type { AuthorizationContext } from '../context.js';

export const BODY_WITHHELD: Refusal = refuse(
  'body.unavailable',
  'This route verifies every body, and the proxy in front withholds it.',
);

/** Reads the body, and checks it against its proof and any `Content-Digest`. Undefined if a front proxy withholds it. */
export async function readCheckedBody(
  { body, headers }: Request,
  proof: Proof,
  limitBytes: number,
): Promise<Uint8Array | undefined | Refusal> {
  const bytes = await body.read(limitBytes);
  if (bytes instanceof Refusal || bytes === undefined) return bytes;
  const notSigned = proof.checkBody?.(bytes);
  if (notSigned) return notSigned;

  const digest = headers.get('content-digest');
  const mismatch = digest === undefined ? undefined : checkContentDigest(digest, bytes);
  if (!mismatch) return bytes;
  // A body that differs from its signed digest is a failure of the signature.
  if (proof.coversDigest) {
    return new Refusal(401, mismatch.reason, mismatch.detail, { signatureError: 'invalid_signature' });
  }
  return mismatch;
}

/** Reads and checks the body of a request to a route, within that route's limit. */
export function readRouteBody({
  gateway,
  request,
  route,
  proof,
}: AuthorizationContext): Promise<Uint8Array | undefined | Refusal> {
  return readCheckedBody(request, proof, route.config.max_body ?? gateway.config.limits.max_body);
}

import type { HttpMessage } from '../../../httpsig/components.js';
import { Refusal } from '../../../model/refusal.js';
import { splitTarget } from '../../../model/request.js';
import type { HeaderFields } from '../../../util/header-fields.js';
import { allowLists, checkUnambiguous } from './allow-lists.js';
import type { TrustplaneRouteConfig } from './config.js';
import type { TrustplanePassport } from './passport.js';
import { refuse } from './reasons.js';
import { normalizeQuery, sha256, type TranscriptFields, transcriptOf } from './transcript.js';

/** The digests that a request's proof signs. The body has not been checked against its digest yet. */
export interface RequestProof {
  readonly transcriptSha256: string;
  readonly bodySha256: string;
}

interface ProofHeaders extends RequestProof {
  readonly signature: string;
  readonly nonce: string;
}

const HEX_DIGEST = [/^[\da-f]{64}$/, '64 lower-case hex digits'] as const;

const PROOF_HEADERS: Readonly<Record<keyof ProofHeaders, readonly [name: string, form: RegExp, inWords: string]>> = {
  signature: ['X-TrustPlane-Proof', /^[\w-]{85}[AQgw]$/, '64 bytes in unpadded base64url'],
  transcriptSha256: ['X-TrustPlane-Transcript-SHA256', ...HEX_DIGEST],
  bodySha256: ['X-TrustPlane-Body-SHA256', ...HEX_DIGEST],
  nonce: ['X-TrustPlane-Nonce', /^[\x20-\x7e]+$/, 'some printable ASCII'],
};

const FALSE_PROOF = refuse('invalid_request_proof', 'The proof does not verify with the key in the passport\'s "cnf".');

/**
 * Rebuilds the transcript and verifies the proof over it. The digest header only picks among transcripts that were
 * built here, so that however many allow-lists are tried, one signature is checked.
 */
export function verifyRequestProof(
  { method, origin, target, headers }: HttpMessage,
  { audience, jti, issuedAt, claimedKeyBinding: keyBinding, proofKey }: TrustplanePassport,
  routeId: string,
  config: TrustplaneRouteConfig | undefined,
): RequestProof | Refusal {
  const sent = readProofHeaders(headers);
  if (sent instanceof Refusal) return sent;
  const { path, query = '' } = splitTarget(target);
  const normalizedQuery = readQuery(query, config);
  if (normalizedQuery instanceof Refusal) return normalizedQuery;
  const lists = allowLists(headers, config?.headers);
  if (lists instanceof Refusal) return lists;

  const { transcriptSha256, bodySha256, nonce, signature } = sent;
  const contentEncoding = headers.all('content-encoding')?.[0];
  const fields: TranscriptFields = {
    method,
    origin,
    path,
    normalizedQuery,
    contentEncoding,
    bodySha256,
    nonce,
    routeId,
    audience,
    jti,
    issuedAt,
    keyBinding,
  };
  const signed = lists.find((list) => sha256(transcriptOf(fields, list)) === transcriptSha256);
  if (!signed) {
    const widest = lists[0]?.map(({ name }) => name).join(', ') || 'none';
    const expected = `${origin}, the route id ${routeId} and ${config?.headers ? 'the' : 'any of the'} headers: ${widest}`;
    return refuse('request_binding_mismatch', `The request is not the one that was signed. Sign it for ${expected}.`);
  }
  if (!proofKey.verify(Buffer.from(transcriptSha256, 'hex'), Buffer.from(signature, 'base64url'))) return FALSE_PROOF;
  const signedNames = [...signed.map(({ name }) => name), 'content-encoding'];
  return checkUnambiguous(headers, signedNames) ?? { transcriptSha256, bodySha256 };
}

function readProofHeaders(headers: HeaderFields): ProofHeaders | Refusal {
  const values: Record<string, string> = {};
  for (const [member, [name, form, inWords]] of Object.entries(PROOF_HEADERS)) {
    const [value = '', another] = headers.all(name.toLowerCase()) ?? [];
    if (another !== undefined || !form.test(value)) {
      return refuse('invalid_request_proof', `Send one ${name} header, with ${inWords}.`);
    }
    values[member] = value;
  }
  return values as Record<keyof ProofHeaders, string>;
}

function readQuery(query: string, config: TrustplaneRouteConfig | undefined): string | Refusal {
  const normalized = normalizeQuery(query);
  if (normalized === undefined) {
    return refuse('request.invalid', 'The query has a "%" that does not start the escape of a UTF-8 character.');
  }
  if (config?.query !== 'normalized' || normalized === query) return normalized;
  return refuse('request.invalid', 'This route takes a query only in the normalized form that the transcript has.');
}

import type { Proof } from '../../callers/context.js';
import { Refusal, refuse } from '../../model/refusal.js';
import { type JsonObject, parseJsonObject } from '../../util/json.js';
import type { RequestContext } from '../context.js';
import { readCheckedBody } from '../protocols/body.js';

const MAX_BYTES = 16 * 1024;

/** What a signature must cover at our own endpoints. It need not be single-use, since repeating a call does no harm. */
export const ENDPOINT_SIGNING = { signing: 'base', withBody: ['content-type', 'content-digest'] } as const;

/** The body of a call to one of our endpoints: JSON, or the form that AAuth's first generation sends. */
export async function readParameters(
  { request, gateway }: RequestContext,
  proof: Proof,
): Promise<JsonObject | Refusal> {
  const body = await readCheckedBody(request, proof, MAX_BYTES);
  if (body instanceof Refusal) return body;
  const type = request.headers.get('content-type')?.split(';')[0]?.trim().toLowerCase();
  if (body && type === 'application/x-www-form-urlencoded' && !gateway.trust.strict) {
    return Object.fromEntries(new URLSearchParams(Buffer.from(body).toString()));
  }
  const json = body && type === 'application/json' ? parseJsonObject(body) : undefined;
  return json ?? refuse('invalid_request', 'Send a JSON object as application/json.');
}

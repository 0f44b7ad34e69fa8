import { z } from 'zod';
import { scope, secureUrl, text } from '../../../../config/values.js';
import { basicCredentials } from '../../../../keys/client-secret.js';
import type { Fetcher, FetchFailure } from '../../../../keys/fetcher.js';
import { asText, parseJsonObject } from '../../../../util/json.js';

export const oauthClientSchema = z.strictObject({
  token_url: secureUrl,
  client_id: text,
  client_secret: text,
  client_auth: z.enum(['basic', 'post']).default('basic'),
  scopes: z.array(scope).default([]),
  audience: text.optional(),
  resource: text.optional(),
});

export type OAuthClient = z.output<typeof oauthClientSchema>;

export interface TokenResponse {
  readonly token: string;
  readonly lifetimeMs: number;
}

const LIMITS = { guarded: false, maxBytes: 64 * 1024, timeoutMs: 10_000 };
const ASSUMED_LIFETIME_S = 300;
const MAX_LIFETIME_S = 86_400;

/** Only these are logged: anything else that the token endpoint says might quote a secret. */
const ERROR_CODE = /^(?:invalid_(?:request|client|grant|scope|target)|unauthorized_client|unsupported_grant_type)$/;

/** One client credentials grant, RFC 6749 section 4.4. */
export async function requestToken(client: OAuthClient, fetcher: Fetcher): Promise<TokenResponse | FetchFailure> {
  const form = new URLSearchParams({ grant_type: 'client_credentials' });
  const headers: Record<string, string> = { 'content-type': 'application/x-www-form-urlencoded' };
  if (client.scopes.length > 0) form.set('scope', client.scopes.join(' '));
  if (client.audience !== undefined) form.set('audience', client.audience);
  if (client.resource !== undefined) form.set('resource', client.resource);
  if (client.client_auth === 'basic') {
    headers.authorization = `Basic ${basicCredentials(client)}`;
  } else {
    form.set('client_id', client.client_id);
    form.set('client_secret', client.client_secret);
  }

  const fetched = await fetcher(client.token_url, { ...LIMITS, headers, body: form.toString() });
  if ('failure' in fetched) return fetched;
  const answer = parseJsonObject(fetched.body) ?? {};
  if (fetched.status !== 200) {
    const code = asText(answer.error) ?? '';
    return { failure: `it answered ${fetched.status}${ERROR_CODE.test(code) ? ` (${code})` : ''}` };
  }
  const token = asText(answer.access_token) ?? '';
  if (!/^[\x21-\x7e]+$/.test(token)) return { failure: 'its answer has no access_token that a header can carry' };
  if ((asText(answer.token_type) ?? 'bearer').toLowerCase() !== 'bearer') {
    return { failure: 'its token_type is not Bearer' };
  }
  return { token, lifetimeMs: lifetimeOf(answer.expires_in) * 1000 };
}

/** Some servers send the number as text, and some send 0 for "does not expire". */
function lifetimeOf(expiresIn: unknown): number {
  const seconds = typeof expiresIn === 'number' ? expiresIn : Number(asText(expiresIn));
  return seconds >= 1 ? Math.min(seconds, MAX_LIFETIME_S) : ASSUMED_LIFETIME_S;
}

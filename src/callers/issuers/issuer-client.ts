import type { Fetcher } from '../../keys/fetcher.js';
import { type Refusal, refuse } from '../../model/refusal.js';
import { type JsonObject, parseJsonObject } from '../../util/json.js';
import type { Clock } from '../../util/time.js';

/** The means to ask an issuer about a token. */
export interface IssuerClient {
  readonly fetcher: Fetcher;
  readonly clock: Clock;
  readonly timeoutMs: number;
}

export interface IssuerRequest {
  readonly apiKey?: string;
  /** Makes it a POST. */
  readonly body?: JsonObject;
  readonly maxBytes?: number;
}

const MAX_ANSWER_BYTES = 64 * 1024;

export function issuerUnavailable(cause: string): Refusal {
  return refuse('passport.check_unavailable', 'The issuer cannot be asked about the passport just now.', { cause });
}

/** Asks an endpoint that the operator named. An answer that is no JSON object counts as none. */
export async function callIssuer(
  { fetcher, timeoutMs }: IssuerClient,
  url: string,
  { apiKey, body, maxBytes = MAX_ANSWER_BYTES }: IssuerRequest,
): Promise<{ readonly status: number; readonly json: JsonObject } | Refusal> {
  const headers = {
    ...(apiKey && { authorization: `Bearer ${apiKey}` }),
    ...(body && { 'content-type': 'application/json' }),
  };
  const fetched = await fetcher(url, {
    guarded: false,
    maxBytes,
    timeoutMs,
    headers,
    body: body && JSON.stringify(body),
  });
  if ('failure' in fetched) return issuerUnavailable(`${url}: ${fetched.failure}`);
  const { status } = fetched;
  const json = parseJsonObject(fetched.body);
  return json ? { status, json } : issuerUnavailable(`${url}: status ${status}, and no JSON object`);
}

/** Keeps one thing for each settings object, so that it lasts as long as one reading of the config. */
export function memoizeBySettings<Settings extends object, T>(
  create: (settings: Settings, issuerClient: IssuerClient) => T,
): (settings: Settings, issuerClient: IssuerClient) => T {
  const instances = new WeakMap<Settings, T>();
  return (settings, issuerClient) => {
    const instance = instances.get(settings) ?? create(settings, issuerClient);
    instances.set(settings, instance);
    return instance;
  };
}

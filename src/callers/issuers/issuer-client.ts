import type { Fetcher } from '../../keys/fetcher.js';
import { type Refusal, refuse } from '../../model/refusal.js';
import { type JsonObject, parseJsonObject } from '../../util/json.js';
import type { Clock } from '../../util/time.js';

/** What is needed to call an issuer about a token. */
export interface IssuerClient {
  readonly fetcher: Fetcher;
  readonly clock: Clock;
  readonly timeoutMs: number;
}

export interface IssuerRequest {
  readonly apiKey?: string;
  /** With a body, the request is a POST. */
  readonly body?: JsonObject;
  readonly maxBytes?: number;
}

const MAX_ANSWER_BYTES = 64 * 1024;

export function issuerUnavailable(cause: string): Refusal {
  return refuse('passport.check_unavailable', 'The issuer cannot be asked about the passport just now.', { cause });
}

/** Calls an endpoint that the operator configured. A response that is not a JSON object counts as an outage. */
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

/** Creates one instance for each settings object, so that the instance lasts until the config is reloaded. */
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

import { Refusal } from '../../../model/refusal.js';
import { isJsonObject } from '../../../util/json.js';
import { AnswerCache } from '../../issuers/answer-cache.js';
import { callIssuer, type IssuerClient, issuerUnavailable, memoizeBySettings } from '../../issuers/issuer-client.js';
import { refuse } from './reasons.js';

interface Settings {
  readonly url: string;
  readonly cache: number;
}

const CODES = ['PASSPORT_EXPIRED', 'PASSPORT_REVOKED', 'PASSPORT_INVALID'] as const;

const answerCacheFor = memoizeBySettings(
  ({ cache }: Settings, { clock }) => new AnswerCache<true>(cache, clock, issuerUnavailable),
);

/** Asks STACK about a passport that has already passed offline, so that no forgery spends its rate limit. */
export async function verifyOnline(
  token: string,
  jti: string | undefined,
  settings: Settings,
  issuerClient: IssuerClient,
): Promise<Refusal | undefined> {
  const result = await answerCacheFor(settings, issuerClient).getOrFetch(token, async () => {
    const answer = await callIssuer(issuerClient, settings.url, { body: { token } });
    if (answer instanceof Refusal) return answer;
    const { status, json } = answer;
    if (status === 200 && json.valid === true && (json.jti ?? jti) === jti) return true;
    const code = CODES.find((known) => isJsonObject(json.error) && json.error.code === known);
    if (status === 401 && code) return refuse(code, 'The issuer does not honour this passport.');
    return issuerUnavailable(`${settings.url}: status ${status}, and no verdict on this passport`);
  });
  return result === true ? undefined : result;
}

import canonicalize from 'canonicalize';
import { CachedDocument, type LoadResult } from '../../../keys/cached-document.js';
import { importJoseKey } from '../../../keys/jwt.js';
import type { Caller } from '../../../model/caller.js';
import { Refusal } from '../../../model/refusal.js';
import { asText, isJsonObject, type JsonObject } from '../../../util/json.js';
import { AnswerCache } from '../../issuers/answer-cache.js';
import type { Issuer } from '../../issuers/issuer.js';
import { callIssuer, type IssuerClient, issuerUnavailable, memoizeBySettings } from '../../issuers/issuer-client.js';
import { findPublishedKey } from '../../tokens/signature-checker.js';
import type { VaneOrg } from './config.js';
import { KEY_PATH, signsFor } from './orgs.js';
import { REVOKED } from './reasons.js';

type ListSettings = NonNullable<VaneOrg['revocation_list']>;
type StatusSettings = NonNullable<VaneOrg['status']>;

const MAX_LIST_BYTES = 8 * 1024 * 1024;

const revocationListFor = memoizeBySettings((settings: ListSettings, issuerClient) => {
  const ttl = Math.min(settings.poll, settings.max_age);
  const times = { ttl, cooldown: ttl, grace: settings.max_age - ttl };
  return new CachedDocument(() => fetchList(settings, issuerClient), times, issuerClient.clock);
});

const answerCacheFor = memoizeBySettings(
  ({ cache }: StatusSettings, { clock }) => new AnswerCache<true>(cache, clock, issuerUnavailable),
);

/** Asks the company's revocation list and its status endpoint, where they are configured. */
export async function checkIssuerRevocation(
  { tokenId = '', lineage }: Caller,
  org: VaneOrg,
  issuer: Issuer,
  issuerClient: IssuerClient,
): Promise<Refusal | undefined> {
  const { revocation_list: listed, status } = org;
  const revoked = listed && (await revocationListFor(listed, issuerClient).get());
  if (revoked instanceof Refusal) return revoked;
  if ([tokenId, ...(lineage?.tokenIds ?? [])].some((id) => revoked?.has(id))) return REVOKED;
  if (!status) return undefined;
  const result = await answerCacheFor(status, issuerClient).getOrFetch(tokenId, () =>
    fetchStatus(tokenId, status, org, issuer, issuerClient),
  );
  return result === true ? undefined : result;
}

async function fetchList(
  { url, api_key }: ListSettings,
  issuerClient: IssuerClient,
): Promise<LoadResult<Set<unknown>> | Refusal> {
  const answer = await callIssuer(issuerClient, url, { apiKey: api_key, maxBytes: MAX_LIST_BYTES });
  if (answer instanceof Refusal) return answer;
  const { revoked } = answer.json;
  const isList = Array.isArray(revoked) && revoked.every((entry) => isJsonObject(entry) && asText(entry.jti));
  if (answer.status !== 200 || !isList) return issuerUnavailable(`${url}: status ${answer.status}, and no list`);
  return { value: new Set(revoked.map(({ jti }) => jti)), maxAgeMs: undefined };
}

async function fetchStatus(
  jti: string,
  { url, api_key, max_age }: StatusSettings,
  org: VaneOrg,
  issuer: Issuer,
  issuerClient: IssuerClient,
): Promise<true | Refusal> {
  const name = encodeURIComponent(Buffer.from(jti).toString());
  const answer = await callIssuer(issuerClient, `${url.replace(/\/$/, '')}/${name}`, { apiKey: api_key });
  if (answer instanceof Refusal) return answer;
  const { json } = answer;
  const unusable = (why: string): Refusal => issuerUnavailable(`${url}: ${why}`);
  if (answer.status !== 200) return unusable(`status ${answer.status}`);
  if (!(await isSignedFor(json, org, issuer))) return unusable("the answer is not signed by the company's key");
  if (json.jti !== jti || json.companyId !== org.name) return unusable('the answer is about another passport');
  if (json.status === 'revoked') return REVOKED;
  const age = Math.abs(issuerClient.clock() - Date.parse(String(json.checkedAt)));
  return json.status === 'valid' && age <= max_age ? true : unusable('the answer is too old, or has no status');
}

/** Whether one of the company's listed keys signed the answer. The key that comes with the answer proves nothing. */
async function isSignedFor(answer: JsonObject, org: VaneOrg, issuer: Issuer): Promise<boolean> {
  const { caPublicKey: _theirKey, signature, ...signed } = answer;
  const bytes = canonicalOf(signed);
  if (!bytes || typeof signature !== 'string') return false;
  const isSigner = (jwk: JsonObject): boolean => {
    const key = importJoseKey(jwk, 'EdDSA');
    return !(key instanceof Refusal) && signsFor(org, key) && key.verify(bytes, Buffer.from(signature, 'base64url'));
  };
  return !((await findPublishedKey(issuer, KEY_PATH, (keys) => keys.find(isSigner), false)) instanceof Refusal);
}

function canonicalOf(value: JsonObject): Buffer | undefined {
  try {
    return Buffer.from(canonicalize(value) ?? '');
  } catch {
    return undefined;
  }
}

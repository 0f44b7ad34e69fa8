import { ALGORITHM_NAMES, ALGORITHMS, type Algorithm, algorithmOfCurve } from '../../keys/algorithms.js';
import { importPublicKey, type PublicKey } from '../../keys/public-key.js';
import { Refusal, refuseSignature } from '../../model/refusal.js';
import { type JsonObject, quoted } from '../../util/json.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import type { IsSigningKey } from '../plugin.js';
import type { Issuer } from './issuer.js';

export const BAD_SIGNATURE: Refusal = refuseSignature(
  'invalid_signature',
  'The signature does not verify with the key given. "countersign explain" shows the signature base built here.',
);

/**
 * Finds the published key that made a signature. If the cached key fails, the keys are fetched again, because the
 * publisher may have put a new key under the old name.
 */
export async function findVerifyingKey(
  find: (recheck: boolean) => MaybePromise<JsonObject | Refusal>,
  read: (jwk: JsonObject) => PublicKey | Refusal,
  isSigningKey: IsSigningKey,
  failure: Refusal = BAD_SIGNATURE,
): Promise<{ readonly key: PublicKey; readonly jwk: JsonObject } | Refusal> {
  for (const recheck of [false, true]) {
    const jwk = await find(recheck);
    if (jwk instanceof Refusal) return recheck && jwk.status !== 401 ? failure : jwk;
    const key = read(jwk);
    if (key instanceof Refusal) return key;
    if (isSigningKey(key)) return { key, jwk };
  }
  return failure;
}

/** Searches all the issuers at once and takes the first key that verifies, so that a slow issuer delays no other. */
export async function findKeyAmongIssuers(
  issuers: readonly Issuer[],
  search: (issuer: Issuer) => Promise<{ readonly key: PublicKey } | Refusal>,
  keyid: string,
): Promise<{ readonly issuer: Issuer; readonly key: PublicKey } | Refusal> {
  const refusals: Refusal[] = [];
  const searches = issuers.map(async (issuer) => {
    const found = await search(issuer);
    if (!(found instanceof Refusal)) return { issuer, key: found.key };
    refusals.push(found);
    throw found;
  });
  return Promise.any(searches).catch((failed: AggregateError) => {
    if (refusals.length < issuers.length) throw failed;
    return mostUsefulRefusal(refusals, keyid);
  });
}

/** A key that was found but failed says more than an outage, and an outage says more than an unknown key. */
function mostUsefulRefusal(refusals: readonly Refusal[], keyid: string): Refusal {
  const [only] = refusals;
  if (only && refusals.length === 1) return only;
  const failedKey = refusals.find(({ status, reason }) => status === 401 && reason !== 'unknown_key');
  const outage = refusals.find(({ status }) => status !== 401);
  return failedKey ?? outage ?? refuseSignature('unknown_key', `No listed issuer has a key named ${quoted(keyid)}.`);
}

function algorithmNamed(httpName: unknown): Algorithm | undefined {
  return httpName === undefined ? undefined : ALGORITHM_NAMES.find((name) => ALGORITHMS[name].httpName === httpName);
}

/** Imports a key. As in RFC 9421, its algorithm comes from the key or the `alg` parameter, and the two must agree. */
export function importPublishedKey(jwk: JsonObject, algParameter: string | undefined): PublicKey | Refusal {
  const requested = algorithmNamed(algParameter);
  if (algParameter !== undefined && requested === undefined) {
    return refuseSignature('unsupported_algorithm', `The "alg" parameter ${quoted(algParameter)} is not supported.`);
  }
  const stated = jwk.alg === 'EdDSA' ? undefined : (algorithmNamed(jwk.alg) ?? jwk.alg);
  const key = importPublicKey(jwk, stated ?? algorithmOfCurve(jwk.crv) ?? requested);
  if (key instanceof Refusal || requested === undefined || requested === key.alg) return key;
  return refuseSignature('invalid_signature', `The "alg" parameter is ${algParameter}, but the key is for ${key.alg}.`);
}

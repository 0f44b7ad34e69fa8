import { algorithmOfCurve } from '../../keys/algorithms.js';
import { importPublicKey, type PublicKey } from '../../keys/public-key.js';
import { type Refusal, refuseSignature } from '../../model/refusal.js';
import { isJsonObject } from '../../util/json.js';
import type { Leniency } from './dialect.js';

/** A JOSE algorithm's name as the current drafts spell it. */
export function currentAlgorithmName(alg: unknown, leniencies: Set<Leniency>): unknown {
  if (alg !== 'EdDSA') return alg;
  leniencies.add('eddsa');
  return 'Ed25519';
}

/** Imports a key of any generation. A missing `alg` is supplied only where the curve leaves one choice. */
export function importAnyGeneration(jwk: unknown, leniencies: Set<Leniency>): PublicKey | Refusal {
  if (!isJsonObject(jwk)) return refuseSignature('invalid_key', 'The key is not a JWK object.');
  if (jwk.alg !== undefined) return importPublicKey(jwk, currentAlgorithmName(jwk.alg, leniencies));
  leniencies.add('key-without-alg');
  return importPublicKey(jwk, algorithmOfCurve(jwk.crv));
}

/** Early metadata documents, and the member by which each names its publisher. */
export const EARLY_DOCUMENTS: ReadonlyMap<string, string> = new Map([
  ['aauth-agent', 'agent'],
  ['aauth-issuer', 'issuer'],
  ['aauth-resource', 'resource'],
]);

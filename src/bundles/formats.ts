import { type Bundle, readBundle } from './bundle.js';
import { type Format, isExpired, type Versioned } from './format.js';
import { asObject } from './signature.js';
import { readTrustMaterial, TRUST_MATERIAL_VERSION, type TrustMaterial } from './trust-material.js';
import { warningsFor } from './warnings.js';

export const POLICY_BUNDLE: Format<Bundle> = {
  read: readBundle,
  warnings: warningsFor,
  describe: ({ policy }) => ({ policy: policy ? `${policy.id} (${policy.hash})` : 'none' }),
};

export const TRUST_MATERIAL: Format<TrustMaterial> = {
  read: readTrustMaterial,
  warnings: (material, now) => (isExpired(material, now) ? ['The trust material has already expired.'] : []),
  describe: ({ size }) => ({ keys: String(size) }),
};

/** For the commands, which take either sort. A gateway reads only the one that its config asks for. */
export function formatOf(value: unknown): Format<Versioned> {
  return asObject(value).version === TRUST_MATERIAL_VERSION ? TRUST_MATERIAL : POLICY_BUNDLE;
}

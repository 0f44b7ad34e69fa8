import { Refusal } from '../model/refusal.js';
import { type Bundle, readBundle } from './bundle.js';
import { maxAgeMs } from './freshness.js';
import { listRoutes } from './routes.js';
import { asObject } from './signature.js';
import { type DocumentFormat, isExpired, type SignedDocument } from './signed-document.js';
import { readTrustMaterial, TRUST_MATERIAL_VERSION, type TrustMaterial } from './trust-material.js';

export const POLICY_BUNDLE: DocumentFormat<Bundle> = {
  read: readBundle,
  warnings: warningsFor,
  describe: ({ policy }) => ({ policy: policy ? `${policy.id} (${policy.hash})` : 'none' }),
};

export const TRUST_MATERIAL: DocumentFormat<TrustMaterial> = {
  read: readTrustMaterial,
  warnings: (material, now) => (isExpired(material, now) ? ['The trust material has already expired.'] : []),
  describe: ({ size }) => ({ keys: String(size) }),
};

/** Detects the format for CLI commands, which accept either. A gateway reads only the format that its config names. */
export function formatOf(value: unknown): DocumentFormat<SignedDocument> {
  return asObject(value).version === TRUST_MATERIAL_VERSION ? TRUST_MATERIAL : POLICY_BUNDLE;
}

/** Warnings about a bundle that is valid, but that its author probably did not intend. */
function warningsFor(bundle: Bundle, now: number): string[] {
  const warnings = listRoutes(bundle.definition).flatMap((route) => {
    const limit = maxAgeMs(route, 0);
    if (limit instanceof Refusal) return [`${route.route_id} denies every request. ${limit.detail}`];
    return route.allowed_sources.length === 0 ? [`${route.route_id} admits nobody. It has no allowed_sources.`] : [];
  });
  return isExpired(bundle, now) ? [...warnings, 'The bundle has already expired.'] : warnings;
}

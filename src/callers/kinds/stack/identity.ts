import type { Refusal } from '../../../model/refusal.js';
import type { JsonObject } from '../../../util/json.js';
import { ASSURANCE_LEVELS, type IdentityRequirement } from './config.js';
import { refuse } from './reasons.js';

/** Each requirement has to be met by one claim as a whole. */
export function checkIdentity(
  requirements: readonly IdentityRequirement[],
  claims: readonly JsonObject[],
  now: number,
): Refusal | undefined {
  const unmet = requirements.find((requirement) => !claims.some((claim) => meets(claim, requirement, now)));
  if (!unmet) return undefined;
  const { layer, requires_claim: type, providers, minimum_assurance: assurance } = unmet;
  const wanted = `${type ?? 'claim'} of the ${layer} layer${providers ? ` from ${providers.join(' or ')}` : ''}`;
  return refuse(
    'passport.identity_required',
    `The passport needs an unexpired ${wanted}, of ${assurance} assurance or more.`,
  );
}

function meets(claim: JsonObject, requirement: IdentityRequirement, now: number): boolean {
  const { layer, requires_claim: type, providers, minimum_assurance: least } = requirement;
  const levels: readonly unknown[] = ASSURANCE_LEVELS;
  return (
    claim.layer === layer &&
    (type === undefined || claim.claim_type === type) &&
    (providers === undefined || providers.includes(claim.provider as string)) &&
    levels.indexOf(claim.assurance_level) >= levels.indexOf(least) &&
    typeof claim.expires_at === 'number' &&
    claim.expires_at * 1000 > now
  );
}

import { hash } from 'node:crypto';
import type { PublicKey } from '../../../keys/public-key.js';
import { type Refusal, refuse } from '../../../model/refusal.js';
import type { VaneOrg } from './config.js';
import type { VanePassport } from './passport.js';

/** Vane publishes PEM alone. Its issuers are SPIFFE IDs, whose entries have to say where a JWKS is. */
export const KEY_PATH = '/.well-known/jwks.json';

const ED25519_SPKI_PREFIX = Buffer.from('302a300506032b6570032100', 'hex');

/** Computes Vane's id from the key, since the `kid` in a token is whatever its signer wrote. */
function vaneIdOf({ jwk }: PublicKey): string {
  return hash('sha256', Buffer.concat([ED25519_SPKI_PREFIX, Buffer.from(jwk.x ?? '', 'base64url')])).slice(0, 16);
}

export function signsFor({ keys }: VaneOrg, key: PublicKey): boolean {
  return !keys || keys.includes(key.thumbprint) || keys.includes(vaneIdOf(key));
}

/** All companies share one `iss`, so only the key keeps one from speaking for another's agents. */
export function orgOf(
  { caller, vaneClaims }: VanePassport,
  key: PublicKey,
  orgs: readonly VaneOrg[],
): VaneOrg | Refusal {
  const org = orgs.find(({ name }) => name === vaneClaims.org);
  const company = `spiffe://${new URL(caller.issuer).host}/company/${org?.name}`;
  const isCompanysAgent = caller.subject.startsWith(`${company}/`) && caller.chain[0] === company;
  if (org && signsFor(org, key) && isCompanysAgent) return org;
  return refuse('passport.tenant_mismatch', "The passport's org, agent and key are not those of one listed company.");
}

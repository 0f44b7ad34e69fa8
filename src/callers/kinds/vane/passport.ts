import { hasAudience, type Jwt } from '../../../keys/jwt.js';
import type { Caller } from '../../../model/caller.js';
import type { Refusal } from '../../../model/refusal.js';
import { asText, isJsonObject, type JsonObject } from '../../../util/json.js';
import type { Trust } from '../../context.js';
import type { Issuer } from '../../issuers/issuer.js';
import { isScopeList, isTextList } from '../../tokens/claims.js';
import { checkNoOtherMarks, checkNotKeyBound } from '../../tokens/shapes.js';
import { refuseAsVane } from './reasons.js';

export interface VanePassport {
  readonly caller: Caller;
  /** The `counsel` or `vane` object. */
  readonly vaneClaims: JsonObject;
}

/** Each dialect has a claim object of this name, and an audience made from it. */
const DIALECTS = ['counsel', 'vane'] as const;
const SPIFFE_ID = /^spiffe:\/\/[a-z0-9._-]+(?:\/(?!\.\.?(?:\/|$))[\w.-]+)+$/;

function isSpiffeId(value: unknown): value is string {
  return typeof value === 'string' && value.length <= 2048 && SPIFFE_ID.test(value);
}

/** Steps 7 to 13 of Vane's verification. */
export function readPassport(jwt: Jwt, issuer: Issuer, trust: Trust): VanePassport | Refusal {
  const { claims } = jwt;
  const { iss, sub: subject } = claims;
  const [dialect, second] = DIALECTS.filter((name) => hasAudience(claims, `${name}:passport:v1`));
  if (!dialect || second) {
    return refuseAsVane('AUDIENCE_MISMATCH', '"aud" must have one of counsel:passport:v1 and vane:passport:v1.');
  }
  const audience = issuer.config?.audience;
  if (audience !== undefined && !hasAudience(claims, audience)) {
    return refuseAsVane('AUDIENCE_MISMATCH', `"aud" does not have ${audience}.`);
  }
  if (!isSpiffeId(iss) || iss !== issuer.id) {
    return refuseAsVane('INVALID_ISSUER', '"iss" is not the SPIFFE ID of the issuer whose key signed the passport.');
  }
  if (!isSpiffeId(subject)) return refuseAsVane('INVALID_SUBJECT', '"sub" is not a SPIFFE ID.');

  const vaneClaims = claims[dialect];
  const isMixed = [...DIALECTS, 'vane_xorg'].some((name) => name !== dialect && claims[name] !== undefined);
  if (!isJsonObject(vaneClaims) || isMixed) {
    return refuseAsVane('MALFORMED_CLAIMS', `With this "aud", the one claim object has to be "${dialect}".`);
  }
  const problem = checkNoOtherMarks('vane', jwt, trust) ?? checkNotKeyBound('vane', jwt);
  if (problem) return refuseAsVane('MALFORMED_CLAIMS', problem);
  if (vaneClaims.v !== 1) return refuseAsVane('UNSUPPORTED_VERSION', `"${dialect}.v" is not 1.`);
  const { scopes, delegationChain: chain } = vaneClaims;
  if (!isScopeList(scopes) || scopes.length === 0) {
    return refuseAsVane('MALFORMED_CLAIMS', `"${dialect}.scopes" is not a list of one or more scopes.`);
  }
  if (!isTextList(chain) || chain.at(-1) !== subject) {
    return refuseAsVane('CHAIN_INCOHERENT', `"${dialect}.delegationChain" does not end in "sub".`);
  }
  // Not one of Vane's steps: without it, nothing could revoke the passport.
  if (!asText(claims.jti)) return refuseAsVane('MALFORMED_CLAIMS', 'The passport has no "jti".');

  // The chain starts at the company, which is no agent.
  const depth = Math.max(0, chain.length - 2);
  const caller = issuer.caller({ kind: 'vane', subject, key: undefined, scopes, chain, depth, claims });
  const parent = asText(vaneClaims.delegationId);
  return { caller: { ...caller, lineage: { tokenIds: parent ? [parent] : [] } }, vaneClaims };
}

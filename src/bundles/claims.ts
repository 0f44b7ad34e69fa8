import type { Caller } from '../model/caller.js';
import { type Refusal, refuse } from '../model/refusal.js';
import { compareDecimals, toDecimal } from '../policy/decimal.js';
import { isJsonObject } from '../util/json.js';
import type { ContextPolicy, ProvenancePolicy } from './schema.js';

/** Maps each key of a provenance policy to the claim that it checks. */
const PROVENANCE_CLAIMS: Readonly<Record<keyof ProvenancePolicy, string>> = {
  profile: 'profile',
  required_spiffe_trust_domain: 'spiffe_trust_domain',
  required_posture: 'posture',
};

const CONTEXT_CLAIMS: Readonly<Record<keyof ContextPolicy, string>> = {
  required_purpose: 'purpose',
  required_tool_name: 'tool_name',
  required_workflow_id: 'workflow_id',
  max_txn_value: 'max_txn_value',
};

export function checkProvenance(policy: ProvenancePolicy | undefined, { claims }: Caller): Refusal | undefined {
  return policy && check('provenance', policy, PROVENANCE_CLAIMS, [claims.provenance]);
}

export function checkContext(policy: ContextPolicy | undefined, { claims }: Caller): Refusal | undefined {
  return policy && check('context', policy, CONTEXT_CLAIMS, [claims.context, member(claims.ctx, 'values')]);
}

/** A claim that is in more than one place has to pass in each. */
function check(
  kind: 'provenance' | 'context',
  policy: Readonly<Record<string, unknown>>,
  claimNames: Readonly<Record<string, string>>,
  containers: readonly unknown[],
): Refusal | undefined {
  for (const [key, name] of Object.entries(claimNames)) {
    const required = policy[key];
    if (required === undefined) continue;
    const claimed = containers.map((container) => member(container, name)).filter((value) => value !== undefined);
    if (claimed.length === 0) return refuse(`missing_${kind}`, `The bundle requires the claim ${kind}.${name}.`);
    const passes = (value: unknown): boolean =>
      key === 'max_txn_value' ? isWithin(value, required) : value === required;
    if (!claimed.every(passes)) {
      return refuse(`${kind}_mismatch`, `The bundle does not accept this value of the claim ${kind}.${name}.`);
    }
  }
  return undefined;
}

function member(holder: unknown, name: string): unknown {
  return isJsonObject(holder) ? holder[name] : undefined;
}

/** A negative amount fails, because other systems often read it as "no limit". */
function isWithin(claimed: unknown, limit: unknown): boolean {
  const amount = toDecimal(claimed);
  const most = toDecimal(limit);
  return amount !== undefined && most !== undefined && amount.sign >= 0 && compareDecimals(amount, most) <= 0;
}

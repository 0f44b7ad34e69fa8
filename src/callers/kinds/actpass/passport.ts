import type { Jwt } from '../../../keys/jwt.js';
import type { Caller } from '../../../model/caller.js';
import type { Refusal } from '../../../model/refusal.js';
import { asText, isJsonObject, type JsonObject } from '../../../util/json.js';
import type { Issuer } from '../../issuers/issuer.js';
import { checkTenant, isTextList } from '../../tokens/claims.js';
import { issuerSchema } from './config.js';
import { refuse } from './reasons.js';

export interface ActpassPassport {
  readonly caller: Caller;
  readonly tools: readonly string[];
  /** Undefined where the passport says nothing of resources. */
  readonly resources: readonly string[] | undefined;
  readonly constraints: JsonObject;
  readonly riskTier: string | undefined;
  readonly policyHash: string | undefined;
}

export function invalidPassport(detail: string): Refusal {
  return refuse('passport.invalid', detail);
}

export function readPassport({ claims }: Jwt, issuer: Issuer): ActpassPassport | Refusal {
  // ActPass writes null for what is not set.
  const present = Object.fromEntries(Object.entries(claims).filter(([, value]) => value !== null));
  const { allowed_tools: tools, allowed_resources: resources, resource_constraints: constraints = {} } = present;
  const notText =
    ['jti', 'tenant_id', 'agent_id'].find((name) => !asText(present[name])) ??
    ['user_id', 'risk_tier', 'policy_hash'].find((name) => present[name] !== undefined && !asText(present[name]));
  if (notText) return invalidPassport(`The passport's "${notText}" is missing, or is not text.`);
  if (!isTextList(tools)) return invalidPassport('The passport\'s "allowed_tools" is not a list of names.');
  if (resources !== undefined && !isTextList(resources)) {
    return invalidPassport('The passport\'s "allowed_resources" is not a list of names.');
  }
  if (!isJsonObject(constraints)) return invalidPassport('The passport\'s "resource_constraints" is not an object.');

  const subject = present.agent_id as string;
  const tenant = present.tenant_id as string;
  const user = asText(present.user_id);
  const chain = user === undefined ? [subject] : [user, subject];
  const wrongTenant = checkTenant('tenant_id', tenant, issuerSchema.read(issuer.config).actpass?.tenants);
  if (wrongTenant) return wrongTenant;
  return {
    caller: { ...issuer.caller({ kind: 'actpass', subject, key: undefined, chain, claims }), tenant },
    tools,
    resources,
    constraints,
    riskTier: asText(present.risk_tier),
    policyHash: asText(present.policy_hash),
  };
}

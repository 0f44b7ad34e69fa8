import type { ActpassRouteConfig } from '../../config/passport-schema.js';
import type { RouteConfig } from '../../config/route-schema.js';
import type { Action } from '../../model/action.js';
import { type JsonObject, quoted } from '../../model/json.js';
import { Refusal, refuse } from '../../model/refusal.js';
import type { Condition } from '../../policy/condition.js';
import { Facts } from '../../policy/facts.js';
import type { Policy } from '../../policy/policy.js';
import type { Restriction } from '../attempt.js';
import { TOOL_NOT_ALLOWED, unsupported } from '../passports/claims.js';
import { type Constraint, checkConstraints, conditionOf } from '../passports/constraints.js';
import type { Passport } from './passport.js';

const RISK_TIERS: readonly unknown[] = ['low', 'medium', 'high', 'critical'];
const RESOURCE_NOT_ALLOWED = refuse('passport.resource_not_allowed', 'The passport does not allow this resource.');
const OTHER_POLICY = refuse('passport.policy_mismatch', 'The passport was issued under another policy than ours.');

/** What an ActPass passport allows on one route. */
export function restrictionOf(passport: Passport, route: RouteConfig): Restriction {
  const constraints = translate(passport.constraints, route.actpass);
  const isUnsupported = constraints instanceof Refusal;
  const onArgs = isUnsupported ? [] : constraints;
  // On an MCP route a call names no resource of its own, and stands for the route's.
  let routeResource: string | undefined;
  const checkNames = (action: Action): Refusal | undefined => {
    const { tool, resource } = action;
    if (tool === undefined) return passport.resources?.includes(resource ?? '') ? undefined : RESOURCE_NOT_ALLOWED;
    return passport.tools.includes(tool) ? checkResource(passport, route, tool, routeResource) : TOOL_NOT_ALLOWED;
  };
  return {
    readsArgs: onArgs.length > 0 || (passport.resources !== undefined && route.actpass.resources.length > 0),
    checkRoute({ resource }) {
      routeResource = resource;
      return isUnsupported ? constraints : undefined;
    },
    riskTier: (ours) => higherTier(ours, passport.riskTier),
    mightAllow: (action) => checkNames(action) === undefined,
    check(action, args, policies) {
      const refusal = checkPolicyHash(passport, policies) ?? checkNames(action);
      if (refusal || action.tool === undefined) return refusal;
      const facts = new Facts(action, args);
      const named = resourceArguments(passport, route, action.tool);
      return checkConstraints(named, facts) ? RESOURCE_NOT_ALLOWED : checkConstraints(onArgs, facts);
    },
  };
}

/** A passport can raise the route's tier, and never lower it. */
function higherTier(ours: string | undefined, theirs: string | undefined): string | undefined {
  const rank = RISK_TIERS.indexOf(ours);
  return ours === undefined || (rank >= 0 && RISK_TIERS.indexOf(theirs) > rank) ? theirs : ours;
}

function checkPolicyHash({ policyHash }: Passport, policies: readonly Policy[]): Refusal | undefined {
  return policyHash === undefined || policies.some(({ hash }) => hash === policyHash) ? undefined : OTHER_POLICY;
}

function mappingsFor({ actpass }: RouteConfig, tool: string): ActpassRouteConfig['resources'] {
  return actpass.resources.filter((mapping) => (mapping.tool ?? tool) === tool);
}

/** A route with no `resource` of its own is known by its URL, unless the arguments say what is acted on. */
function checkResource(
  { resources }: Passport,
  route: RouteConfig,
  tool: string,
  resource: string | undefined,
): Refusal | undefined {
  if (resources === undefined) return undefined;
  if (route.resource === undefined && (resources.length === 0 || mappingsFor(route, tool).length > 0)) return undefined;
  return resource !== undefined && resources.includes(resource) ? undefined : RESOURCE_NOT_ALLOWED;
}

function resourceArguments({ resources }: Passport, route: RouteConfig, tool: string): Constraint[] {
  if (resources === undefined) return [];
  return mappingsFor(route, tool).map(({ path, prefix }) => {
    const names = resources.filter((name) => name.startsWith(prefix)).map((name) => name.slice(prefix.length));
    const condition = conditionOf(path, 'in', names);
    if (!condition) return { name: path, alternatives: [] };
    // As names, so that "7.0" is not the resource "7".
    const root = { ...condition.path.root, isIdentity: true } as const;
    return { name: path, alternatives: [[{ ...condition, path: { ...condition.path, root } }]] };
  });
}

function translate(written: JsonObject, config: ActpassRouteConfig): Constraint[] | Refusal {
  const constraints: Constraint[] = [];
  for (const [name, value] of Object.entries(written)) {
    if (value === null) continue;
    const alternatives = alternativesFor(name, value, config);
    if (!alternatives || alternatives.flat().includes(undefined)) return unsupported(`the constraint ${quoted(name)}`);
    constraints.push({ name, alternatives: alternatives as Condition[][] });
  }
  return constraints;
}

function alternativesFor(
  name: string,
  value: unknown,
  { amount, currency, default_currency: implied }: ActpassRouteConfig,
): (Condition | undefined)[][] | undefined {
  // A negative amount would move any sum the other way.
  if (name === 'max_amount') return [[conditionOf(amount, '<=', value), conditionOf(amount, '>=', 0)]];
  if (name !== 'currency' || typeof value !== 'string') return undefined;
  const stated = [conditionOf(currency, 'in', [value.toLowerCase(), value.toUpperCase()])];
  return implied?.toLowerCase() === value.toLowerCase() ? [stated, [conditionOf(currency, 'not_exists')]] : [stated];
}

import type { RouteConfig } from '../../config/route-schema.js';
import { invalidJwt } from '../../keys/jwt.js';
import { type Refusal, refuse } from '../../model/refusal.js';
import { asText, isJsonObject, type JsonObject } from '../../util/json.js';

export function isTextList(value: unknown): value is readonly string[] {
  return Array.isArray(value) && value.every((item) => asText(item) !== undefined);
}

/** Countersign-Scope would pass a name with a space in it on as two scopes. */
export function isScopeList(value: unknown): value is readonly string[] {
  return isTextList(value) && value.every((scope) => !scope.includes(' '));
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

/** The granted scopes, and those of the route's that a wildcard among them covers. */
export function withCoveredScopes(
  granted: readonly string[],
  { scopes, mcp }: RouteConfig,
  isCovered: (scope: string) => boolean,
): string[] {
  const required = [...scopes, ...Object.values(mcp?.tool_scopes ?? {}).flat()];
  return [...new Set([...granted, ...required.filter(isCovered)])];
}

/** A vendor's keys sign for all its customers, so an entry may say whose tokens it means. */
export function checkTenant(
  claim: string,
  value: unknown,
  accepted: readonly string[] | undefined,
): Refusal | undefined {
  if (!accepted || accepted.includes(value as string)) return undefined;
  return refuse('passport.tenant_mismatch', `The token's "${claim}" is not one that is taken here.`);
}

export function unsupportedRestriction(what: string): Refusal {
  return refuse('passport.unsupported', `The token has ${what}, which cannot be enforced here.`);
}

export const TOOL_NOT_ALLOWED: Refusal = refuse('passport.tool_not_allowed', 'The token does not allow this tool.');

const MAX_ACTOR_DEPTH = 10;

/** Lists the actors in an RFC 8693 `act` claim, earliest first. Each is named by `member`, or else by `otherwise`. */
export function actorsOf(claims: JsonObject, member: string, otherwise: string): string[] | Refusal {
  const actors: string[] = [];
  for (let act = claims.act; act !== undefined; act = (act as JsonObject).act) {
    const name = isJsonObject(act) ? asText(act[member] ?? act[otherwise]) : undefined;
    if (name === undefined) return invalidJwt(`Each level of the token's "act" needs "${member}" or "${otherwise}".`);
    if (actors.unshift(name) > MAX_ACTOR_DEPTH) {
      return invalidJwt(`The token's "act" is more than ${MAX_ACTOR_DEPTH} deep.`);
    }
  }
  return actors;
}

import { invalidJwt } from '../../keys/jwt.js';
import type { Refusal } from '../../model/refusal.js';
import { asText, isJsonObject, type JsonObject } from '../../util/json.js';

const MAX_DEPTH = 10;

/** The actors in an RFC 8693 `act` claim, from the earliest to the one that is calling. Either member names one. */
export function actorsOf(claims: JsonObject, member: string, otherwise: string): string[] | Refusal {
  const actors: string[] = [];
  for (let act = claims.act; act !== undefined; act = (act as JsonObject).act) {
    const name = isJsonObject(act) ? asText(act[member] ?? act[otherwise]) : undefined;
    if (name === undefined) return invalidJwt(`Each level of the token's "act" needs "${member}" or "${otherwise}".`);
    if (actors.unshift(name) > MAX_DEPTH) return invalidJwt(`The token's "act" is more than ${MAX_DEPTH} deep.`);
  }
  return actors;
}

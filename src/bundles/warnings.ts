import { Refusal } from '../model/refusal.js';
import type { Bundle } from './bundle.js';
import { isExpired } from './format.js';
import { maxAgeMs } from './freshness.js';
import { listRoutes } from './routes.js';

/** What a valid bundle says that its author is unlikely to have meant. */
export function warningsFor(bundle: Bundle, now: number): string[] {
  const warnings = listRoutes(bundle.definition).flatMap((route) => {
    const limit = maxAgeMs(route, 0);
    if (limit instanceof Refusal) return [`${route.route_id} denies every request. ${limit.detail}`];
    return route.allowed_sources.length === 0 ? [`${route.route_id} admits nobody. It has no allowed_sources.`] : [];
  });
  return isExpired(bundle, now) ? [...warnings, 'The bundle has already expired.'] : warnings;
}

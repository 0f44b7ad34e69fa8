import { Refusal, refuse } from '../model/refusal.js';
import type { BundleRoute } from './routes.js';

/** Returns the greatest bundle age that the route accepts, or a refusal if its freshness settings are unusable. */
export function maxAgeMs(route: BundleRoute, realtimeWindowMs: number): number | Refusal {
  const { freshness_class, max_staleness_seconds = 0 } = route;
  switch (freshness_class) {
    case 'offline-ok':
    case 'offline_ok':
      return Number.POSITIVE_INFINITY;
    case 'realtime':
      return realtimeWindowMs;
    case 'bounded':
      if (max_staleness_seconds > 0) return max_staleness_seconds * 1000;
      return refuse(
        'bundle.misconfigured',
        "The bundle's route is bounded, but has no positive max_staleness_seconds.",
      );
    default:
      return refuse('bundle_freshness_unknown', "The bundle's route has a freshness class that is not known.");
  }
}

export function checkFreshness(route: BundleRoute, ageMs: number, realtimeWindowMs: number): Refusal | undefined {
  const limit = maxAgeMs(route, realtimeWindowMs);
  if (limit instanceof Refusal) return limit;
  if (ageMs <= limit) return undefined;
  const cause = `the bundle is ${Math.round(ageMs)} ms old, and the limit is ${limit} ms`;
  return refuse('stale_bundle_fail_closed', 'The bundle is too old for this route. Try again later.', { cause });
}

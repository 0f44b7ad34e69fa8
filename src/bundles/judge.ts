import type { Action } from '../model/action.js';
import type { KeyBinding } from '../model/caller.js';
import { Refusal, refuse } from '../model/refusal.js';
import type { Policy } from '../policy/policy.js';
import { admit } from './admission.js';
import { isExpired } from './bundle.js';
import { checkFreshness } from './freshness.js';
import type { BundleSource } from './source.js';

export interface BundleGrant {
  readonly routeId: string;
  readonly risk: string | undefined;
  readonly requiredKeyBinding: KeyBinding;
  /** The bundle's own policy, which has yet to be evaluated. */
  readonly policy: Policy | undefined;
}

/** Whether the source's current bundle lets this caller use this method and path. */
export function judgeBundle(source: BundleSource, { caller, method, segments, time }: Action): BundleGrant | Refusal {
  const bundle = source.current;
  const ageMs = source.ageMs();
  if (!bundle || ageMs === undefined) {
    return refuse('bundle_policy_missing', 'No bundle is loaded yet. Try again later.', { cause: source.problem });
  }
  if (isExpired(bundle, time)) return refuse('bundle.expired', 'The bundle has expired. Try again later.');
  if (bundle.revocations.covers(caller))
    return refuse('bundle.revoked', 'The bundle revokes this caller, token or key.');

  const match = bundle.routes.match(method, segments);
  if (match instanceof Refusal) return match;
  const route = match?.value;
  if (!route) return refuse('bundle_route_missing', 'The bundle has no route for this method and path.');
  const admitted =
    checkFreshness(route, ageMs, source.config.realtime_window) ?? admit(bundle.definition, route, caller);
  if (admitted instanceof Refusal) return admitted;
  return { routeId: route.route_id, risk: route.risk, requiredKeyBinding: admitted, policy: bundle.policy };
}

import type { RouteConfig } from '../../config/route-schema.js';
import type { Caller } from '../../model/caller.js';
import { type Refusal, refuse } from '../../model/refusal.js';
import { type Request, splitTarget } from '../../model/request.js';
import { TRACE_REFUSED } from '../failures.js';
import type { Injector, Outbound } from './injector.js';

const NEEDS_OUR_PROXY = refuse('inject.unavailable', "This route's credential cannot be added by the proxy in front.", {
  cause: 'a query or signature injection needs the proxy listener',
});

/** Why a front proxy cannot be left to forward this request with the route's credentials, if it cannot. */
export function checkFrontProxyCanInject({ inject }: RouteConfig, method: string): Refusal | undefined {
  if (inject.some((config) => 'query' in config || 'signature' in config)) return NEEDS_OUR_PROXY;
  return method === 'TRACE' && inject.length > 0 ? TRACE_REFUSED : undefined;
}

/** Runs the injectors on a request with no headers, and gives those that they add. */
export async function injectedHeaders(
  injectors: readonly Injector[],
  caller: Caller,
  { method, target }: Request,
): Promise<string[] | Refusal> {
  const outbound: Outbound = { caller, method, ...splitTarget(target), headers: [], body: undefined, secrets: [] };
  for (const inject of injectors) {
    const refusal = await inject(outbound);
    if (refusal) return refusal;
  }
  return outbound.headers;
}

import type { RouteConfig } from '../config/route-schema.js';
import type { Caller } from '../model/caller.js';
import type { Refusal } from '../model/refusal.js';
import type { Request } from '../model/request.js';
import { InFlight } from './in-flight.js';
import { injectedHeaders } from './inject/forward-auth.js';
import type { InjectDeps, Injector } from './inject/injector.js';
import { createInjectors } from './inject/registry.js';
import { Pools } from './pools.js';
import { Upstream } from './upstream.js';

export type { ForwardRequest } from './forward-request.js';
export type { Upstream };

/** All the upstreams of one loaded config, with the connections and tokens that their routes share. */
export class Upstreams {
  readonly #deps: InjectDeps;
  readonly #pools = new Pools();
  readonly #inFlight = new InFlight();
  readonly #injectorsForChecks = new Map<RouteConfig, readonly Injector[]>();

  constructor(deps: InjectDeps) {
    this.#deps = deps;
  }

  /** Opens no socket. Throws a ConfigError if the route's `upstream_ca` cannot be used. */
  forRoute(route: RouteConfig): Upstream {
    if (route.upstream === undefined) throw new Error(`route ${route.id} has no upstream`);
    const url = new URL(route.upstream);
    const to = { route, origin: url.origin, pool: this.#pools.forRoute(route, url.origin), log: this.#deps.log };
    return new Upstream(to, url, this.#inFlight, this.#deps);
  }

  /** The headers that a front proxy is to add to an allowed request: names and values in turn. */
  credentialHeaders(route: RouteConfig, caller: Caller, request: Request): Promise<string[] | Refusal> {
    const injectors = this.#injectorsForChecks.get(route) ?? createInjectors(route, this.#deps);
    this.#injectorsForChecks.set(route, injectors);
    return injectedHeaders(injectors, caller, request);
  }

  /**
   * Waits for the exchanges in flight, streams and tunnels included, then closes the connections. A request that was
   * still being judged, and so comes afterwards, is served on a new connection.
   */
  close(): Promise<void> {
    return this.#inFlight.whenNone(() => this.#pools.release());
  }

  /** Ends every exchange now, and refuses any that follow. */
  destroy(): Promise<void> {
    this.#inFlight.endAll();
    return this.#pools.release();
  }
}

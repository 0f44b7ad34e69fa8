import type { RouteConfig } from '../config/route-schema.js';
import type { Log } from '../util/log.js';
import { InFlight } from './in-flight.js';
import type { RouteCredentials } from './inject/route-credentials.js';
import { Pools } from './pools.js';
import { Upstream } from './upstream.js';

/** All the upstreams of one loaded config, with the connections that their routes share. */
export class Upstreams {
  readonly #resource: string;
  readonly #log: Log;
  readonly #pools = new Pools();
  readonly #inFlight = new InFlight();

  constructor(resource: string, log: Log) {
    this.#resource = resource;
    this.#log = log;
  }

  /** Opens no socket. Throws a ConfigError if the route's `upstream_ca` cannot be used. */
  forRoute(route: RouteConfig, credentials: RouteCredentials): Upstream {
    if (route.upstream === undefined) throw new Error(`route ${route.id} has no upstream`);
    const url = new URL(route.upstream);
    const destination = { route, origin: url.origin, pool: this.#pools.forRoute(route, url.origin), log: this.#log };
    return new Upstream(destination, url, this.#inFlight, credentials, this.#resource);
  }

  /**
   * Waits for the exchanges in flight, streams and tunnels included, then closes the connections. A request that was
   * still being judged, and so comes afterwards, is served on a new connection.
   */
  close(): Promise<void> {
    return this.#inFlight.whenIdle(() => this.#pools.release());
  }

  /** Ends every exchange now, and refuses any that follow. */
  destroy(): Promise<void> {
    this.#inFlight.endAll();
    return this.#pools.release();
  }
}

import type { Approver } from '../../approvals/treeship.js';
import type { BundleSource, SignedSource } from '../../bundles/source.js';
import type { CallerKinds } from '../../callers/caller-kinds.js';
import type { Trust } from '../../callers/context.js';
import type { Config } from '../../config/load.js';
import type { RouteConfig } from '../../config/route-schema.js';
import type { Redaction } from '../../evidence/redaction.js';
import type { Certificate } from '../../keys/tls-files.js';
import type { McpRoute } from '../../mcp/route.js';
import type { Policy } from '../../policy/policy.js';
import type { HeaderFilter } from '../../upstream/headers.js';
import type { RouteCredentials } from '../../upstream/inject/route-credentials.js';
import type { Upstream } from '../../upstream/upstream.js';
import type { Upstreams } from '../../upstream/upstreams.js';
import type { Router } from './router.js';
import type { Services } from './services.js';

export interface Route {
  readonly config: RouteConfig;
  readonly policy: Policy | undefined;
  readonly bundle: BundleSource | undefined;
  readonly upstream: Upstream | undefined;
  readonly mcp: McpRoute | undefined;
  readonly credentials: RouteCredentials;
  readonly forwardableHeaders: HeaderFilter;
}

export type ListenerName = 'proxy' | 'forward_auth' | 'admin';

/** One loaded version of the config and of the files that it names. Each reload builds a new `Gateway`. */
export interface Gateway {
  readonly config: Config;
  readonly services: Services;
  readonly callerKinds: CallerKinds;
  readonly trust: Trust;
  readonly routes: readonly Route[];
  readonly router: Router<Route>;
  /** The policy bundles, and the issuers' trust material. */
  readonly bundles: readonly SignedSource[];
  readonly upstreams: Upstreams;
  readonly approvers: readonly Approver[];
  readonly redaction: Redaction;
  /** Decides on requests for auth tokens. */
  readonly accessPolicy: Policy | undefined;
  readonly certificates: Readonly<Record<ListenerName, Certificate | undefined>>;
}

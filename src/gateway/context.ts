import type { Approval } from '../approvals/approval.js';
import type { AuthenticationContext, Proof } from '../callers/context.js';
import type { Action } from '../model/action.js';
import type { Request } from '../model/request.js';
import type { Policy } from '../policy/policy.js';
import type { RequestPath } from '../routing/request-path.js';
import type { Gateway, Route } from './runtime/gateway.js';

/** Where a request came in. Only `proxy` forwards it itself; under `forward-auth` a front proxy does. */
export type EntryPoint = 'proxy' | 'forward-auth' | 'library';

/** One request, as every stage sees it. */
export interface RequestContext {
  readonly gateway: Gateway;
  readonly request: Request;
  readonly entryPoint: EntryPoint;
  /** The path and query, also where the request line had an absolute URL. */
  readonly target: string;
  readonly path: RequestPath;
}

/** A request whose route and caller are known. */
export interface AuthorizationContext extends RequestContext {
  readonly route: Route;
  readonly authentication: AuthenticationContext;
  readonly proof: Proof;
  /** The request as a whole. An MCP message narrows it to a tool or a resource. */
  readonly action: Action;
  /** The bundle's policy, then the route's. */
  readonly policies: readonly Policy[];
  /** The key binding that the route's bundle asked of the caller. */
  readonly requiredKeyBinding: string | undefined;
  /** Set where this is a held request that its caller's poll now runs. */
  readonly polled: Approval | undefined;
}

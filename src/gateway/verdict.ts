import type { Proof } from '../callers/context.js';
import { Dialect } from '../callers/dialects/dialect.js';
import type { McpForwarding } from '../mcp/forward.js';
import type { Action } from '../model/action.js';
import type { Caller } from '../model/caller.js';
import type { Refusal } from '../model/refusal.js';
import type { Args } from '../policy/args.js';
import type { PolicyDecision } from '../policy/evaluate.js';
import type { Policy } from '../policy/policy.js';
import type { HeaderFields } from '../util/header-fields.js';
import type { JsonObject } from '../util/json.js';
import type { Route } from './runtime/gateway.js';

/** A response that the gateway makes itself. */
export interface Answer<Body = string> {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Body;
}

/** What was established on the way to a verdict, however far that got. */
export interface DecisionTrace {
  readonly dialect: Dialect;
  route?: Route;
  caller?: Caller;
  action?: Action;
  args?: Args;
  /** All of them, where an MCP message asks for several. `action` is the last that was judged. */
  resources?: readonly string[];
  requiredKeyBinding?: string;
  /** What the caller's proof adds to the log line. */
  logged?: Proof['logged'];
  /** The policies that were run: the bundle's, then the route's. */
  policies?: readonly Policy[];
  decisions?: readonly PolicyDecision[];
  /** The sternest of them. */
  decision?: PolicyDecision;
  /** The approval or grant that has been used, as evidence names it. */
  approval?: JsonObject;
  /** Asks again whether the caller is revoked, and gives the 401 in its kind's terms. */
  refuseIfRevoked?: () => Refusal | undefined;
  /** Each gives back something that was spent on the request. */
  readonly undo: (() => Promise<unknown>)[];
}

export function newFindings(dialect: Dialect = new Dialect()): DecisionTrace {
  return { dialect, undo: [] };
}

/** For a request that is refused after all. What cannot be given back stays spent, which errs on the safe side. */
export async function undo(trace: Pick<DecisionTrace, 'undo'>): Promise<void> {
  await Promise.allSettled(trace.undo.splice(0).map((giveBack) => giveBack()));
}

export interface Allowed {
  readonly type: 'allow' | 'warn';
  readonly reason: string;
  readonly detail: string;
  readonly route: Route;
  readonly caller: Caller;
  /** The path and query, as sent. */
  readonly target: string;
  /** Those of the caller's headers that were judged, and are to be forwarded. */
  readonly headers: HeaderFields;
  /** Set if it was read in order to be judged. These bytes are the ones to forward. */
  readonly body: Uint8Array | undefined;
  /** Headers that the caller's kind has the upstream told, as names and values in turn. */
  readonly extraHeaders?: readonly string[] | undefined;
  /** Set on an MCP route, whose answers have to be screened. */
  readonly mcp?: McpForwarding | undefined;
}

/** A request to the gateway's own documents and endpoints. */
export interface Answered {
  readonly type: 'answer';
  readonly answer: Answer<string | Uint8Array>;
  /** What was done for the caller. A public document is no decision, and has none. */
  readonly audit?: { readonly reason: string; readonly detail: string };
}

export interface Verdict {
  readonly outcome: Allowed | Answered | Refusal;
  readonly trace: Readonly<DecisionTrace>;
}

import { opensUrls } from '../../mcp/approval.js';
import type { McpForwarding } from '../../mcp/forward.js';
import { type Intent, intentOf, type McpAction } from '../../mcp/intent.js';
import type { ListFilter, ListName } from '../../mcp/lists.js';
import type { McpMessage } from '../../mcp/message.js';
import { Ownership } from '../../mcp/owners.js';
import { checkHeadersMatchBody } from '../../mcp/param-headers.js';
import type { McpRoute } from '../../mcp/route.js';
import type { Action } from '../../model/action.js';
import { messageOf, Refusal, refuse } from '../../model/refusal.js';
import { couldPermit } from '../../policy/reachable.js';
import { HeaderFields } from '../../util/header-fields.js';
import { askForMore } from '../responses/challenges.js';
import { type AuthorizationContext, judgeAction } from '../stages/authorize.js';

const NOTHING_ASKED: Intent = { actions: [], taskIds: [], name: undefined };

const TOO_MANY_OPEN = refuse('limit.rate', 'This caller has too many sessions and tasks open. End some.', {
  headers: { 'Retry-After': '60' },
});

/** Judges one request to an MCP route. `message` is undefined for a GET or DELETE. */
export async function judgeMcp(
  hearing: AuthorizationContext,
  mcp: McpRoute,
  message: McpMessage | undefined,
): Promise<McpForwarding | Refusal> {
  const { gateway, route, action, trace } = hearing;
  const { shortLived, clock, isDryRun } = gateway.services;
  trace.action = { ...action, tool: undefined, resource: undefined, mcpMethod: message?.method };
  const intent = message ? intentOf(message, route.config.allow_in_path.includes('encoded_slash')) : NOTHING_ASKED;
  if (intent instanceof Refusal) return intent;
  const tool = intent.actions[0]?.tool;
  const mismatch =
    message && checkHeadersMatchBody(action.headers, message, intent.name, tool ? mcp.paramHeaders(tool) : []);
  if (mismatch) return mismatch;

  const ownership = new Ownership(shortLived, clock, route.config.id, action.caller);
  // A dry run has neither the sessions nor a view of the server's tools.
  const opens = message?.method === 'initialize' || message?.params?.entries.has('task') === true;
  const session = action.headers.get('mcp-session-id');
  const foreign = !isDryRun && (await checkOwnership(ownership, session, intent.taskIds, opens));
  if (foreign) return foreign;

  if (intent.actions.length > 1) trace.resources = intent.actions.map(({ resource }) => resource as string);
  for (const { args, ...subject } of intent.actions) {
    trace.action = { ...action, ...subject };
    const scopes = missesScopes(hearing, subject.tool);
    // Nobody is asked to consent to scopes for a call that would then be denied.
    const isHopeless = scopes && route.config.mode === 'enforce' && !couldPermit(hearing.policies, trace.action);
    if (scopes)
      return (
        (isHopeless && judgeAction(hearing, trace.action, args)) ||
        askForMore(gateway, hearing.authentication, action.caller, scopes)
      );
    const held = !isDryRun && subject.tool !== undefined && (await mcp.pins?.judge(subject.tool));
    const refusal = held || judgeAction(hearing, trace.action, args);
    if (refusal) return refusal;
  }
  return {
    route: mcp,
    ownership,
    method: message?.method,
    opensUrls: message !== undefined && opensUrls(message),
    isVisible: showsFor(hearing, mcp, ownership),
  };
}

/** Another's session or task looks like one that does not exist, on which a client starts afresh. */
async function checkOwnership(
  ownership: Ownership,
  session: string | undefined,
  taskIds: readonly string[],
  opensAnother: boolean,
): Promise<Refusal | undefined> {
  try {
    if (session !== undefined && !(await ownership.has('session', session))) {
      return refuse('mcp.session_unknown', 'This caller has no such session. Initialize a new one.');
    }
    for (const id of taskIds) {
      if (!(await ownership.has('task', id))) return refuse('mcp.task_unknown', 'This caller has no such task.');
    }
    return opensAnother && !(await ownership.isUnderLimit()) ? TOO_MANY_OPEN : undefined;
  } catch (error) {
    return refuse('store.unavailable', 'Whose session this is cannot be told just now.', { cause: messageOf(error) });
  }
}

/** All the scopes that a call of this tool needs, if the caller lacks any. */
function missesScopes(
  { route: { config }, action }: AuthorizationContext,
  tool: string | undefined,
): string[] | undefined {
  const byTool = config.mcp?.tool_scopes ?? {};
  const own = tool !== undefined && Object.hasOwn(byTool, tool) ? (byTool[tool] ?? []) : [];
  return own.every((scope) => action.caller.scopes.includes(scope))
    ? undefined
    : [...new Set([...config.scopes, ...own])];
}

/** The question that using a listed entry would put to the policy. */
function questionFor(list: Exclude<ListName, 'tasks'>, name: string): Omit<McpAction, 'args'> {
  if (list === 'tools') return { mcpMethod: 'tools/call', tool: name, resource: undefined };
  return { mcpMethod: list === 'prompts' ? 'prompts/get' : 'resources/read', tool: undefined, resource: name };
}

function showsFor(hearing: AuthorizationContext, mcp: McpRoute, ownership: Ownership): ListFilter {
  const { route, policies, action, gateway } = hearing;
  // A call would come with this request's headers, but for those that repeat its body.
  const unmirrored = action.headers.filter((name) => name !== 'mcp-method');
  return (list, name, entry) => {
    if (list === 'tasks') return ownership.has('task', name);
    if (list === 'tools' && !mcp.noteListedTool(name, entry)) return false;
    if (list === 'tools' && !route.config.mcp?.list_step_up && missesScopes(hearing, name)) return false;
    const question = questionFor(list, name);
    const mirrored = ['mcp-method', question.mcpMethod, 'mcp-name', name];
    const headers = action.headers.has('mcp-method') ? new HeaderFields([...unmirrored.raw, ...mirrored]) : unmirrored;
    const use: Action = {
      ...action,
      ...question,
      method: 'POST',
      headers,
      sentHeaders: headers,
      time: gateway.services.clock(),
    };
    if (hearing.proof.restriction?.mightAllow(use) === false) return false;
    return route.config.mode === 'warn' || couldPermit(policies, use);
  };
}

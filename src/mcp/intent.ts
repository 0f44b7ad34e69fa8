import { Refusal, refuse } from '../model/refusal.js';
import { ArgObject } from '../policy/arg-object.js';
import type { Args } from '../policy/args.js';
import { loosestDecoding } from '../routing/route-table.js';
import { invalidMessage, type McpMessage, memberAt } from './message.js';

/** One thing that a message asks for, in the policy's terms. */
export interface McpAction {
  readonly mcpMethod: string;
  readonly tool: string | undefined;
  readonly resource: string | undefined;
  readonly args: Args;
}

export interface Intent {
  /** Empty when the message needs only authentication. */
  readonly actions: readonly McpAction[];
  /** The tasks that the message refers to. They must belong to the caller. */
  readonly taskIds: readonly string[];
  /** The value that the `Mcp-Name` header must have. */
  readonly name: string | undefined;
}

/** These methods grant nothing, or return only lists, which are filtered in the response. */
const METHODS_WITHOUT_POLICY = new Set([
  'initialize',
  'server/discover',
  'ping',
  'logging/setLevel',
  'resources/unsubscribe',
  'tools/list',
  'prompts/list',
  'resources/list',
  'resources/templates/list',
  'tasks/list',
]);

const TASK_METHODS = new Set(['tasks/get', 'tasks/result', 'tasks/update', 'tasks/cancel']);
const MAX_SUBSCRIPTIONS = 100;
const NO_ARGS: Args = { value: undefined };

const DOT_SEGMENT = /(?:^|[/\\:])\.\.?(?:[/\\?#;]|$)/;
/** A letter, digit, NUL or one of `-._\`, percent-encoded once or several times. */
const SUSPECT_ESCAPE = /%(?:25)*(?:3\d|[46][1-9a-f]|[57][0-9a]|2[de]|5[cf]|00)/i;
const LOWER_CASE_ESCAPE = /%(?:[a-f][\da-fA-F]|[\dA-F][a-f])/;
const ENCODED_SLASH = /%(?:25)*2f/i;

/** Extracts the actions and tasks in a message that need authorization. */
export function intentOf({ id, method, params }: McpMessage, allowsEncodedSlash: boolean): Intent | Refusal {
  const read = new ParamReader(params);
  const related = read.optionalText('_meta', 'io.modelcontextprotocol/related-task', 'taskId');
  const intent = { actions: [] as McpAction[], taskIds: [] as string[], name: undefined as string | undefined };
  const addAction = (subject: Partial<McpAction>): void => {
    intent.actions.push({
      mcpMethod: method as string,
      tool: undefined,
      resource: undefined,
      args: NO_ARGS,
      ...subject,
    });
  };

  if (method === undefined || (id === undefined && method.startsWith('notifications/'))) return intent;
  if (related !== undefined) intent.taskIds.push(related);
  if (method === 'tools/call' || method === 'prompts/get') {
    intent.name = read.text('name');
    const args = read.args('arguments');
    addAction(method === 'tools/call' ? { tool: intent.name, args } : { resource: intent.name, args });
  } else if (method === 'resources/read' || method === 'resources/subscribe') {
    intent.name = read.text('uri');
    addAction({ resource: read.plainUri(intent.name, allowsEncodedSlash) });
  } else if (TASK_METHODS.has(method)) {
    intent.name = read.text('taskId');
    intent.taskIds.push(intent.name);
  } else if (method === 'subscriptions/listen') {
    for (const uri of read.texts('notifications', 'resourceSubscriptions')) {
      addAction({ mcpMethod: 'resources/subscribe', resource: read.plainUri(uri, allowsEncodedSlash) });
    }
    intent.taskIds.push(...read.texts('notifications', 'taskIds'));
  } else if (method === 'completion/complete') {
    const isPrompt = read.text('ref', 'type') === 'ref/prompt';
    addAction({ resource: read.text('ref', isPrompt ? 'name' : 'uri'), args: { value: params } });
  } else if (!METHODS_WITHOUT_POLICY.has(method)) {
    addAction({ args: { value: params } });
  }
  return read.fault ?? intent;
}

/** Reads members of `params`. It remembers the first fault, so that calling code can check once at the end. */
class ParamReader {
  fault: Refusal | undefined;
  readonly #params: ArgObject | undefined;

  constructor(params: ArgObject | undefined) {
    this.#params = params;
  }

  text(...names: string[]): string {
    return this.optionalText(...names) ?? this.#fail(names, 'is missing') ?? '';
  }

  optionalText(...names: string[]): string | undefined {
    const value = this.#at(names);
    if (value === undefined) return undefined;
    if (typeof value === 'string' && /^[^\p{Cc}]{1,8192}$/u.test(value)) return value;
    return this.#fail(names, 'is not a plain string');
  }

  texts(...names: string[]): string[] {
    const value = this.#at(names) ?? [];
    const isList =
      Array.isArray(value) && value.length <= MAX_SUBSCRIPTIONS && value.every((item) => typeof item === 'string');
    if (isList) return value;
    this.#fail(names, `is not a list of up to ${MAX_SUBSCRIPTIONS} strings`);
    return [];
  }

  /** Some servers would parse a string here as JSON, and so get arguments that no rule saw. */
  args(name: string): Args {
    const value = this.#at([name]) ?? undefined;
    if (value === undefined || value instanceof ArgObject) return { value };
    this.#fail([name], 'is not an object');
    return NO_ARGS;
  }

  plainUri(uri: string, allowsEncodedSlash: boolean): string {
    if (!isPlainUri(uri) || (!allowsEncodedSlash && ENCODED_SLASH.test(uri))) {
      this.fault ??= refuse(
        'mcp.ambiguous_uri',
        'The server might read this URI as another. Send it in its normal form.',
      );
    }
    return uri;
  }

  #at(names: readonly string[]): unknown {
    const value = memberAt(this.#params, ...names);
    if (!(value instanceof Refusal)) return value;
    this.fault ??= value;
    return undefined;
  }

  #fail(names: readonly string[], problem: string): undefined {
    this.fault ??= invalidMessage(`params.${names.join('.')} ${problem}`);
    return undefined;
  }
}

/** Servers normalise a URI before they look it up, so a rule can be trusted only for a URI that is already normal. */
function isPlainUri(uri: string): boolean {
  if (DOT_SEGMENT.test(loosestDecoding(uri))) return false;
  if (SUSPECT_ESCAPE.test(uri) || LOWER_CASE_ESCAPE.test(uri)) return false;
  return !URL.canParse(uri) || new URL(uri).href === uri;
}

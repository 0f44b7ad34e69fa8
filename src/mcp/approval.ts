import type { Refusal } from '../model/refusal.js';
import { ArgObject } from '../policy/arg-object.js';
import type { JsonObject } from '../util/json.js';
import { type McpMessage, memberAt } from './message.js';

/** Our key in `inputRequests`, and so in the client's `inputResponses`. */
const INPUT_REQUEST_KEY = 'countersign_approval';
const CAN_ASK_FOR_INPUT = new Set(['tools/call', 'prompts/get', 'resources/read']);
const URL_ELICITATION_REQUIRED = -32042;

/** The parameters that identify the request: all but `_meta` and the client's response to our own elicitation. */
export function essentialParams({ params }: McpMessage): ArgObject {
  const entries = new Map(params?.entries);
  entries.delete('_meta');
  const responses = entries.get('inputResponses');
  if (responses instanceof ArgObject) {
    const others = new Map([...responses.entries].filter(([name]) => name !== INPUT_REQUEST_KEY));
    if (others.size > 0) entries.set('inputResponses', new ArgObject(others));
    else entries.delete('inputResponses');
  }
  return new ArgObject(entries);
}

export function approvalContextOf({ params }: McpMessage): string | undefined {
  const context = memberAt(params, '_meta', 'countersign/context');
  return typeof context === 'string' ? context : undefined;
}

/** Whether a client says, in this request or this handshake, that it can show its user a URL. */
export function opensUrls({ method, params }: McpMessage): boolean {
  const at = method === 'initialize' ? ['capabilities'] : ['_meta', 'io.modelcontextprotocol/clientCapabilities'];
  return memberAt(params, ...at, 'elicitation', 'url') instanceof ArgObject;
}

/**
 * Renders a pending approval as a URL elicitation, so that the client shows its user the request's status. Returns
 * undefined if the user has declined, or if the message cannot be answered that way.
 */
export function asElicitation(
  pending: Refusal,
  message: McpMessage,
  isStateless: boolean,
  url: string,
): Refusal | undefined {
  const { id, method = '', params } = message;
  const action = memberAt(params, 'inputResponses', INPUT_REQUEST_KEY, 'action') ?? 'accept';
  if (id === undefined || action !== 'accept' || !CAN_ASK_FOR_INPUT.has(method)) return undefined;
  const { reason, detail, extras } = pending;
  const data = { reason_code: reason, ...extras.members };
  const elicitation = { mode: 'url', url, message: detail };
  const outcome: JsonObject = isStateless
    ? {
        result: {
          resultType: 'input_required',
          inputRequests: { [INPUT_REQUEST_KEY]: { method: 'elicitation/create', params: elicitation } },
          _meta: { 'countersign/refusal': data },
        },
      }
    : {
        error: {
          code: URL_ELICITATION_REQUIRED,
          message: `${reason}: ${detail}`,
          data: { ...data, elicitations: [{ ...elicitation, elicitationId: extras.members?.approval_request_id }] },
        },
      };
  return pending.with({ rendering: { status: 200, body: { jsonrpc: '2.0', id, ...outcome } } });
}

import type { Refusal } from '../model/refusal.js';
import type { JsonObject } from '../util/json.js';
import { type McpMessage, UNPARSABLE } from './message.js';

/** The gateway's own error code, outside the range that JSON-RPC and MCP reserve. */
const REFUSED = -31403;
const PARSE_ERROR = -32700;

const CODES: Readonly<Record<string, number>> = {
  'mcp.invalid_message': -32600,
  'mcp.batch': -32600,
  'body.duplicate_key': -32600,
  'mcp.header_mismatch': -32020,
  'mcp.task_unknown': -32602,
};

/**
 * Renders a refusal as a JSON-RPC response. A denied request gets HTTP 200, because clients treat other statuses as a
 * broken connection. A denied tool call gets a tool result, so that the model can read it. An authentication challenge
 * is left unchanged.
 */
export function asMcpError(refusal: Refusal, message: McpMessage | undefined, isStateless: boolean): Refusal {
  const { status, reason, detail, extras } = refusal;
  const id = message?.method === undefined ? undefined : message.id;
  const data = { reason_code: reason, ...extras.members };
  const text = `${reason}: ${detail}`;
  const reply = (httpStatus: number, outcome: JsonObject): Refusal =>
    refusal.with({ rendering: { status: httpStatus, body: { jsonrpc: '2.0', id: id ?? null, ...outcome } } });
  const code = refusal === UNPARSABLE ? PARSE_ERROR : (CODES[reason] ?? REFUSED);
  const error = { code, message: text, data };

  if (status === 400 && reason in CODES) return reply(400, { error });
  const isForbidden = status === 403 && !extras.headers?.['WWW-Authenticate'];
  const isDenial = isForbidden || status === 429 || reason === 'mcp.task_unknown';
  if (!isDenial || id === undefined) return refusal;
  if (message?.method !== 'tools/call' || message.params?.entries.has('task')) return reply(200, { error });
  const result = { content: [{ type: 'text', text }], isError: true, _meta: { 'countersign/refusal': data } };
  return reply(200, { result: isStateless ? { resultType: 'complete', ...result } : result });
}

import { type Refusal, refuse } from '../../model/refusal.js';

export function busy(cause: string): Refusal {
  return refuse('gateway.busy', 'The MCP server has no room for this request now. Try again shortly.', {
    cause,
    headers: { 'retry-after': '1' },
  });
}

export function stopped(cause: string): Refusal {
  const detail =
    'The MCP server stopped before it answered. The request may have taken effect, and was not sent again.';
  return refuse('upstream.unreachable', detail, { cause });
}

export function backingOff(waitMs: number): Refusal {
  return refuse('upstream.unreachable', 'The MCP server keeps stopping, and will be started again after a pause.', {
    headers: { 'retry-after': String(Math.ceil(waitMs / 1000)) },
  });
}

export const NOT_READING: Refusal = busy('the process is not reading its input');
export const HUNG_UP: Refusal = refuse('upstream.unreachable', 'The caller hung up before the answer.');
export const NO_MESSAGE: Refusal = refuse('mcp.invalid_message', 'The body must be one JSON-RPC message.');
export const NO_SESSION: Refusal = refuse('mcp.invalid_message', 'Send initialize first, then its Mcp-Session-Id.');
export const UNKNOWN_SESSION: Refusal = refuse('mcp.session_unknown', 'This session has ended. Send initialize again.');

import type { Action } from '../model/action.js';
import { type Refusal, refuse } from '../model/refusal.js';
import { foldFieldName } from '../util/header-fields.js';

const ALLOW = { headers: { Allow: 'POST, GET, DELETE' } };

const LEGACY = refuse(
  'mcp.legacy_transport',
  'The HTTP+SSE transport of 2024-11-05 is not served, nor a stream without a session. Use Streamable HTTP.',
  ALLOW,
);

/** Refuses a request that is not Streamable HTTP, or that could name a session other than by `Mcp-Session-Id`. */
export function checkTransport({ method, query, headers, sentHeaders }: Action, hasBody: boolean): Refusal | undefined {
  if (method !== 'POST' && method !== 'GET' && method !== 'DELETE') {
    return refuse('route.wrong_method', 'An MCP endpoint takes POST, GET and DELETE.', ALLOW);
  }
  if (sentHeaders.get('upgrade')?.toLowerCase().includes('websocket')) {
    return refuse('route.no_websocket', 'An MCP route takes no WebSocket.');
  }
  if (method !== 'POST' && hasBody) return refuse('request.invalid', 'Only a POST to an MCP endpoint has a body.');
  const isMisspelt = (name: string): boolean =>
    /^(mcp-(session|method|name|protocol)|last-event)/.test(foldFieldName(name)) && name !== foldFieldName(name);
  if (headers.filter(isMisspelt).raw.length > 0) return refuse('request.invalid', 'Spell the MCP headers with "-".');

  const hasSession = headers.has('mcp-session-id');
  const queryNames = query ? [...new URLSearchParams(query).keys()] : [];
  if (queryNames.some((name) => /^session[-_]?id/i.test(name))) return LEGACY;
  if (method === 'GET' && !hasSession && !headers.has('mcp-protocol-version')) return LEGACY;
  // Without a session, nothing shows whose stream the event belongs to.
  if (headers.has('last-event-id') && !hasSession) return refuse('request.invalid', 'Last-Event-ID needs a session.');
  return undefined;
}

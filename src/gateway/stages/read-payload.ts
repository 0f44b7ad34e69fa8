import type { Refusal } from '../../model/refusal.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import type { AuthorizationContext } from '../context.js';
import { BODY_WITHHELD } from '../protocols/body.js';
import { readHttpPayload } from '../protocols/http.js';
import { readMcpPayload } from '../protocols/mcp.js';
import type { Payload } from '../protocols/payload.js';

/** Reads as much of the body as the later stages need, in the way of the route's protocol. */
export function readPayload(context: AuthorizationContext): MaybePromise<Payload | Refusal> {
  const { request, route } = context;
  if (route.config.signing === 'all' && request.body.present && request.body.withheld) return BODY_WITHHELD;
  return route.mcp ? readMcpPayload(context, route.mcp) : readHttpPayload(context);
}

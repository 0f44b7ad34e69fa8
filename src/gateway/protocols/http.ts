import { limitsReadArgs } from '../../config/limit-schema.js';
import { Refusal } from '../../model/refusal.js';
import { readArgs, UNREAD_ARGS } from '../../policy/args.js';
import type { AuthorizationContext } from '../context.js';
import { readRouteBody } from './body.js';
import type { Payload } from './payload.js';

/** The body is left to stream, unless a rule, a digest or an upstream signature needs all of it. */
export async function readHttpPayload(context: AuthorizationContext): Promise<Payload | Refusal> {
  const { request, route, proof, action, policies } = context;
  const readsArgs =
    policies.some((policy) => policy.readsArgs) || proof.restriction?.readsArgs || limitsReadArgs(route.config.limits);
  const isDigested = proof.checkBody !== undefined || request.headers.has('content-digest');
  const needsBody = readsArgs || isDigested || route.credentials.signsRequest;
  const body = needsBody ? await readRouteBody(context) : undefined;
  if (body instanceof Refusal) return body;

  return {
    body,
    readActions(modifiedBody) {
      const args = readsArgs ? readArgs(action.headers, modifiedBody ?? body) : UNREAD_ARGS;
      return args instanceof Refusal ? args : [{ action, args }];
    },
    async approvalInput() {
      // A reviewer sees the body, even if no rule read it.
      const whole = needsBody ? body : await readRouteBody(context);
      return whole instanceof Refusal ? whole : { body: whole, note: request.headers.get('countersign-context') };
    },
  };
}

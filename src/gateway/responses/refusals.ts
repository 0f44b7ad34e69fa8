import { type Refusal, refuse } from '../../model/refusal.js';
import type { Gateway } from '../runtime/gateway.js';
import type { DecisionTrace } from '../verdict.js';
import { withChallenge } from './challenges.js';

/** Puts a refusal into the terms of the request's protocol, and adds to a 401 the challenge that says what to bring. */
export async function formatRefusal(
  gateway: Gateway,
  refusal: Refusal,
  { payload, authentication }: Readonly<DecisionTrace>,
): Promise<Refusal> {
  let formatted = (await payload?.formatRefusal?.(refusal)) ?? refusal;
  if (!authentication) return formatted;
  for (const name of authentication.requirements.accept) {
    formatted = gateway.callerKinds.get(name)?.formatRefusal?.(formatted) ?? formatted;
  }
  return withChallenge(formatted, gateway, authentication);
}

export function internalError(error: unknown): Refusal {
  const cause = error instanceof Error ? error.stack : String(error);
  return refuse('gateway.error', 'The gateway could not judge this request.', { cause });
}

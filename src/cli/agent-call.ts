import { setTimeout as sleep } from 'node:timers/promises';
import type { Dispatcher } from 'undici';
import { type OutgoingRequest, send, signed } from './client.js';
import type { EnrolledAgent } from './enrolled-agent.js';

export interface PassportOptions {
  /** Scopes to request besides those that the route asks for. */
  readonly scopes: readonly string[];
  readonly intent: unknown;
}

const STALE = ['revoked_jwt', 'expired_jwt', 'unknown_key'];

/** The scopes for which a challenge asks a passport. */
function scopesAskedIn({ headers }: Dispatcher.ResponseData): string[] | undefined {
  const asked = headers['countersign-passport-scope'];
  return typeof asked === 'string' ? asked.replaceAll('"', '').split(' ').filter(Boolean) : undefined;
}

/**
 * Sends a request as an enrolled agent, getting the token that the route asks for. Retrying is safe, since a refused
 * attempt never reached the upstream.
 */
export async function callAsAgent(
  agent: EnrolledAgent,
  request: OutgoingRequest,
  { scopes, intent }: PassportOptions,
): Promise<Dispatcher.ResponseData> {
  const sendWith = (token: string, what = request): Promise<Dispatcher.ResponseData> =>
    send(signed(what, 'jwt', { key: agent.key, token }, agent.state.resource));
  // A cached token may have been revoked, so retry once with a new one.
  const sendWithCached = async (
    name: 'agent_token' | 'passport',
    token: () => Promise<string>,
  ): Promise<Dispatcher.ResponseData> => {
    const first = await sendWith(await token());
    if (first.statusCode !== 401 || !STALE.includes(String(first.headers['countersign-reason']))) return first;
    await first.body.dump();
    agent.saveTokens({ [name]: undefined });
    return sendWith(await token());
  };
  let response = await sendWithCached('agent_token', () => agent.agentToken());
  const asked = scopesAskedIn(response);
  if (asked) {
    await response.body.dump();
    const wanted = [...new Set([...asked, ...scopes])];
    response = await sendWithCached('passport', async () => {
      // An intent starts a new mission, which needs a new passport.
      const cached = intent ? undefined : agent.cachedPassport(wanted);
      return cached ?? agent.newPassport(wanted, intent);
    });
  }
  while (response.statusCode === 202 && response.headers['countersign-reason'] === 'approval.pending') {
    await response.body.dump();
    const { pathname } = new URL(String(response.headers.location));
    console.error(`Waiting for approval: ${pathname.split('/').at(-1)}`);
    await sleep((Number(response.headers['retry-after']) || 5) * 1000);
    response = await sendWith(await agent.agentToken(), {
      method: 'GET',
      url: new URL(pathname, agent.state.url),
      headers: [],
    });
  }
  return response;
}

import { setTimeout as sleep } from 'node:timers/promises';
import type { SigningKey } from '../../keys/signing-key.js';
import { type JsonObject, parseJsonObject } from '../../util/json.js';
import { printable } from '../../util/printable.js';
import { send, signed } from '../client.js';
import { UsageError } from '../terminal.js';

const REFUND = { charge: 'ch_2', amount: 30_000, currency: 'usd', reason: 'damaged_in_transit' };
const EXPLANATION = 'The customer sent photos of the damaged parcel.';

export interface Agent {
  readonly key: SigningKey;
  /** Returns the latest token, since a refund can wait longer than one token lasts. */
  authToken(): string;
}

async function call(agent: Agent, url: string, json?: JsonObject) {
  const headers = ['AAuth-Capabilities', 'clarification', ...(json ? ['Content-Type', 'application/json'] : [])];
  const request = {
    method: json ? 'POST' : 'GET',
    url: new URL(url),
    headers,
    body: json && Buffer.from(JSON.stringify(json)),
  };
  const response = await send(signed(request, 'jwt', { key: agent.key, token: agent.authToken() }));
  const body = parseJsonObject(await response.body.bytes()) ?? {};
  return { status: response.statusCode, headers: response.headers, body };
}

/** Asks for a refund that the policy holds, and returns the URL to poll. */
export async function askForHeldRefund(agent: Agent, resource: string): Promise<string> {
  const { status, headers, body } = await call(agent, `${resource}/v1/refunds`, REFUND);
  if (status !== 202) throw new UsageError(`The demo failed: ${status} ${JSON.stringify(body)}`);
  return String(headers.location);
}

/** Polls as an AAuth agent does, and answers a reviewer's questions. Returns a description of the outcome. */
export async function awaitReview(agent: Agent, location: string, signal: AbortSignal): Promise<string> {
  let reply: JsonObject | undefined;
  for (;;) {
    const { status, headers, body } = await call(agent, location, reply);
    if (![202, 429, 503].includes(status)) {
      const outcome = status === 200 ? 'It was approved, and the agent has its result.' : 'It was not carried out.';
      return `6. ${outcome}\n   ${status} ${printable(JSON.stringify(body))}\n`;
    }
    reply = body.clarification === undefined ? undefined : { clarification_response: EXPLANATION };
    await sleep(reply ? 500 : 1000 * (Number(headers['retry-after']) || 5), undefined, { signal });
  }
}

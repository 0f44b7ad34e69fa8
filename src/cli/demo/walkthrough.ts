import type { SigningKey } from '../../keys/signing-key.js';
import type { JsonObject } from '../../util/json.js';
import { resourceTokenIn, send, signed } from '../client.js';
import { indent, UsageError } from '../terminal.js';
import type { DemoIssuer } from './servers.js';

export interface DemoSetup {
  readonly resource: string;
  readonly issuer: DemoIssuer;
  readonly key: SigningKey;
}

interface Outcome {
  readonly status: number;
  readonly body: JsonObject;
  readonly resourceToken: string | undefined;
}

async function post(url: string, json: JsonObject, key: SigningKey, token: string, expected: number): Promise<Outcome> {
  const body = Buffer.from(JSON.stringify(json));
  const request = { method: 'POST', url: new URL(url), headers: ['Content-Type', 'application/json'], body };
  const response = await send(signed(request, 'jwt', { key, token }));
  const text = await response.body.text();
  if (response.statusCode !== expected) throw new UsageError(`The demo failed: ${response.statusCode} ${text}`);
  return { status: response.statusCode, body: JSON.parse(text), resourceToken: resourceTokenIn(response) };
}

/**
 * Acts as the agent: gets a challenge, exchanges the resource token, and asks for two refunds. Returns the agent's
 * tokens.
 */
export async function playAgent(
  { resource, issuer, key }: DemoSetup,
  say: (text: string) => void,
): Promise<{ agentToken: string; authToken: string }> {
  const refund = (amount: number, token: string, expected: number): Promise<Outcome> =>
    post(`${resource}/v1/refunds`, { charge: 'ch_1', amount }, key, token, expected);
  const step = (title: string, ...lines: string[]): void => say(`${title}\n${indent(lines.join('\n'), '   ')}\n`);
  const shortened = (token = ''): string => `${token.slice(0, 32)}…`;

  const agentToken = issuer.agentToken(key);
  const challenge = await refund(2500, agentToken, 401);
  step(
    '1. The agent signs a refund of 25.00 with its agent token, and is challenged.',
    `${challenge.status} ${challenge.body.reason_code}`,
    `AAuth-Requirement: requirement=auth-token; resource-token="${shortened(challenge.resourceToken)}"`,
  );

  const exchange = await post(`${issuer.url}/token`, { resource_token: challenge.resourceToken }, key, agentToken, 200);
  const authToken = String(exchange.body.auth_token);
  step(
    '2. It exchanges the resource token at its person server.',
    `${exchange.status} auth token ${shortened(authToken)}`,
  );

  const allowed = await refund(2500, authToken, 200);
  step(
    '3. It tries again. The policy allows it; the gateway adds the API key, and masks it in the answer.',
    `${allowed.status} ${JSON.stringify(allowed.body)}`,
  );

  const denied = await refund(90_000, authToken, 403);
  step(
    '4. It asks for 900.00. The policy denies it, and the API never hears of it.',
    `${denied.status} ${denied.body.reason_code}`,
  );
  return { agentToken, authToken };
}

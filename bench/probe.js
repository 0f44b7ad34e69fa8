import { once } from 'node:events';
import { request } from 'node:http';

/** Sends one request, to show before measuring that a contender makes the check that it is credited with. */
export async function expectStatus({ name, url }, what, message, expected) {
  const outgoing = request(url, { ...message, agent: false, signal: AbortSignal.timeout(10_000) });
  const [response] = await once(outgoing.end(message.body), 'response');
  const { statusCode, headers } = response.resume();
  if (statusCode === expected) return;
  throw new Error(
    `${name} answered ${what} with ${statusCode}, not ${expected}. ${headers['countersign-reason'] ?? ''}`,
  );
}

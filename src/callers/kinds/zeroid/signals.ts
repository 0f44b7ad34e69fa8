import { readEventStream } from '../../../mcp/replies.js';
import { messageOf } from '../../../util/errors.js';
import type { Log } from '../../../util/log.js';
import { pause } from '../../../util/timers.js';
import { Agent, request } from '../../../util/undici.js';
import type { Issuer } from '../../issuers/issuer.js';
import { issuerSchema } from './config.js';

const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 60_000;
const CONNECT_MS = 10_000;
/** The stream has no heartbeat, so only silence can show that it is dead. */
const SILENCE_MS = 600_000;

/**
 * Follows an issuer's signals until told to stop, and never rejects. A signal is unsigned and names no token, so
 * it only empties the cache of introspection answers.
 */
export async function followSignals(issuer: Issuer, log: Log, stop: AbortSignal): Promise<void> {
  const { signals, account_id: account, project_id: project } = issuerSchema.read(issuer.config).zeroid ?? {};
  const { introspector } = issuer;
  if (!signals || !introspector) return;
  const headers = {
    accept: 'text/event-stream',
    'x-account-id': account,
    'x-project-id': project,
    authorization: signals.token && `Bearer ${signals.token}`,
  };
  for (let failures = 0; !stop.aborted; failures++) {
    const began = performance.now();
    const cause = await listen(signals.url, headers, () => introspector.flush(), stop).catch(messageOf);
    if (stop.aborted) return;
    if (performance.now() - began > LAST_RETRY_MS) failures = 0;
    log.warn("an issuer's signal stream is down", { issuer: issuer.id, cause });
    await pause(Math.min(FIRST_RETRY_MS * 2 ** failures, LAST_RETRY_MS) * (0.5 + Math.random() / 2), stop);
  }
}

/** Gives the reason why the stream ended. */
async function listen(
  url: string,
  headers: Readonly<Record<string, string | undefined>>,
  flush: () => void,
  signal: AbortSignal,
): Promise<string> {
  const dispatcher = new Agent({ connectTimeout: CONNECT_MS, headersTimeout: CONNECT_MS, bodyTimeout: SILENCE_MS });
  try {
    const { statusCode, body } = await request(url, { dispatcher, headers, signal });
    body.on('error', () => {});
    if (statusCode !== 200) return `status ${statusCode}`;
    // Nothing is replayed, so whatever was signalled while we were away is lost.
    flush();
    for await (const item of readEventStream(body)) if ('data' in item && item.event === 'signal') flush();
    return 'the issuer ended it';
  } finally {
    await dispatcher.destroy();
  }
}

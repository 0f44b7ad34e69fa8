import { pause, withDeadline } from '../../util/timers.js';
import { type Endpoint, McpClient, type ProtocolGeneration } from './client.js';
import { STEP_TIMEOUT_MS } from './list-tools.js';

const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 300_000;
/** A stream that lasts this long counts as healthy, and resets the retry delay. */
const HEALTHY_AFTER_MS = 30_000;

export interface ListChangedHandlers {
  /** Called when the stream opens. Notifications sent before then have been missed. */
  onOpen(): void;
  onListChanged(client: McpClient): void;
}

/** Keeps a stream open for the server's `list_changed` notifications until `signal` aborts. Never rejects. */
export async function watchListChanged(
  endpoint: Endpoint,
  handlers: ListChangedHandlers,
  signal: AbortSignal,
): Promise<void> {
  let retryMs = FIRST_RETRY_MS;
  while (!signal.aborted) {
    const began = performance.now();
    // Ignore failures: many servers have no such stream, and the poller reports a server that is down.
    await listenOnce(endpoint, handlers, signal).catch(() => {});
    if (performance.now() - began > HEALTHY_AFTER_MS) retryMs = FIRST_RETRY_MS;
    await pause(retryMs * (0.5 + Math.random() / 2), signal);
    retryMs = Math.min(retryMs * 2, MAX_RETRY_MS);
  }
}

async function listenOnce(endpoint: Endpoint, handlers: ListChangedHandlers, signal: AbortSignal): Promise<void> {
  const open = (generation: ProtocolGeneration): Promise<McpClient> =>
    withDeadline(STEP_TIMEOUT_MS, signal, (until) => McpClient.open(endpoint, generation, until));
  const client = await open('modern').catch(() => open('legacy'));
  try {
    const messages = await client.listen(signal);
    handlers.onOpen();
    for await (const { method } of messages) {
      if (method === 'notifications/tools/list_changed') handlers.onListChanged(client);
    }
  } finally {
    await client.close();
  }
}

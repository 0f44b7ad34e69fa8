import { pause, withDeadline } from '../../util/timers.js';
import { Connection, type Endpoint } from './connection.js';
import { STEP_MS } from './list-tools.js';

const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 300_000;
/** A stream that lasted this long was sound, so the next is opened promptly. */
const SOUND_MS = 30_000;

export interface Audience {
  /** The stream is open. What was announced before is lost. */
  onOpen(): void;
  onListChanged(connection: Connection): void;
}

/** Keeps a stream open for the server's `list_changed`, until the signal. It never rejects. */
export async function followAnnouncements(endpoint: Endpoint, audience: Audience, signal: AbortSignal): Promise<void> {
  let retryMs = FIRST_RETRY_MS;
  while (!signal.aborted) {
    const began = performance.now();
    // Many servers have no such stream, and the checks report one that is down.
    await follow(endpoint, audience, signal).catch(() => {});
    if (performance.now() - began > SOUND_MS) retryMs = FIRST_RETRY_MS;
    await pause(retryMs * (0.5 + Math.random() / 2), signal);
    retryMs = Math.min(retryMs * 2, LAST_RETRY_MS);
  }
}

async function follow(endpoint: Endpoint, audience: Audience, signal: AbortSignal): Promise<void> {
  const connection = await withDeadline(STEP_MS, signal, (until) => Connection.open(endpoint, 'modern', until)).catch(
    () => withDeadline(STEP_MS, signal, (until) => Connection.open(endpoint, 'legacy', until)),
  );
  try {
    const messages = await connection.listen(signal);
    audience.onOpen();
    for await (const { method } of messages) {
      if (method === 'notifications/tools/list_changed') audience.onListChanged(connection);
    }
  } finally {
    await connection.close();
  }
}

import type { Reply } from '../upstream/forward-request.js';
import { isJsonObject, type JsonObject } from '../util/json.js';
import { itemsOf, readWholeText } from './events.js';

export function mediaTypeOf({ headers }: Reply): string | undefined {
  return headers.get('content-type')?.split(';')[0]?.trim().toLowerCase();
}

/** Parses one JSON-RPC message or a batch. Returns undefined for anything else. */
export function parseMessages(text: string): JsonObject[] | undefined {
  try {
    const messages: unknown[] = [JSON.parse(text)].flat();
    return messages.every(isJsonObject) ? messages : undefined;
  } catch {
    return undefined;
  }
}

/** The JSON-RPC messages of a JSON or event-stream reply. Throws if it breaks off. */
export async function* messagesOf(reply: Reply): AsyncIterable<JsonObject> {
  if (mediaTypeOf(reply) !== 'text/event-stream') {
    yield* parseMessages(await readWholeText(reply.body)) ?? [];
    return;
  }
  for await (const item of itemsOf(reply.body)) {
    if ('data' in item) yield* parseMessages(item.data) ?? [];
  }
}

import { messageOf } from '../../util/errors.js';
import { isJsonObject, type JsonObject } from '../../util/json.js';
import { withDeadline } from '../../util/timers.js';
import { type Endpoint, McpClient } from './client.js';
import { hasLookalikeKeys, type ListedTool, type Listing, toListedTool } from './definition.js';

const MAX_PAGES = 200;
const MAX_TOOLS = 2000;
const MAX_BYTES = 8 * 1024 * 1024;
/** The timeout for a handshake, and separately for reading all the pages. */
export const STEP_TIMEOUT_MS = 20_000;
/** A shorter timeout, because a server that answered one generation's handshake may simply ignore the other. */
const SECOND_HANDSHAKE_MS = 3000;

/**
 * Lists a server's tools, or returns why it could not. It asks as both a legacy and a modern client, since a server may
 * give each a different list.
 */
export async function listTools(endpoint: Endpoint, signal: AbortSignal): Promise<Listing | Error> {
  if (endpoint.path.includes('{')) return new Error('the path of a pinned route cannot have a {name}');
  const listings: Listing[] = [];
  const problems = new Set<string>();
  for (const generation of ['legacy', 'modern'] as const) {
    const timeoutMs = listings.length > 0 ? SECOND_HANDSHAKE_MS : STEP_TIMEOUT_MS;
    const client = await withDeadline(timeoutMs, signal, (until) => McpClient.open(endpoint, generation, until)).catch(
      (error: unknown) => void problems.add(messageOf(error)),
    );
    if (!client) continue;
    const listing = await listToolsWith(client, signal);
    await client.close();
    if (listing instanceof Error) return listing;
    listings.push(listing);
  }
  return listings.length > 0 ? merge(listings) : new Error([...problems].join('; '));
}

export function listToolsWith(client: McpClient, signal: AbortSignal): Promise<Listing | Error> {
  return withDeadline(STEP_TIMEOUT_MS, signal, (until) => readPages(client, until)).catch(
    (error: unknown) => new Error(messageOf(error)),
  );
}

async function readPages(client: McpClient, signal: AbortSignal): Promise<Listing> {
  const listing = new Map<string, ListedTool>();
  if (!client.hasTools) return listing;
  let params: JsonObject = {};
  let count = 0;
  let bytes = 0;
  for (let page = 0; page < MAX_PAGES; page++) {
    const result = await client.request('tools/list', params, signal);
    const { tools, nextCursor: cursor } = result;
    if (!Array.isArray(tools) || hasLookalikeKeys(result)) throw new Error('the list of tools is malformed');
    for (const tool of tools) {
      if (!isJsonObject(tool) || typeof tool.name !== 'string') throw new Error('a tool has no name');
      const listed = toListedTool(tool);
      bytes += listed.definitions[0]?.bytes ?? tool.name.length;
      if (++count > MAX_TOOLS || bytes > MAX_BYTES) {
        throw new Error(`there are over ${MAX_TOOLS} tools, or 8 MiB of them`);
      }
      listing.set(tool.name, listing.has(tool.name) ? { ...listed, isAmbiguous: true } : listed);
    }
    if (cursor === undefined || cursor === null) return listing;
    params = { cursor };
  }
  throw new Error(`the list has more than ${MAX_PAGES} pages`);
}

function merge(listings: readonly Listing[]): Listing {
  const merged = new Map<string, ListedTool>();
  for (const [name, listed] of listings.flatMap((listing) => [...listing])) {
    const earlier = merged.get(name);
    const all = [...(earlier?.definitions ?? []), ...listed.definitions];
    merged.set(name, {
      definitions: [...new Map(all.map((definition) => [definition.sha256, definition])).values()],
      isAmbiguous: listed.isAmbiguous || earlier?.isAmbiguous === true,
    });
  }
  return merged;
}

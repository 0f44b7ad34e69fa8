import { messageOf } from '../../model/refusal.js';
import { isJsonObject, type JsonObject } from '../../util/json.js';
import { withDeadline } from '../../util/timers.js';
import { Connection, type Endpoint } from './connection.js';
import { hasLookalikeKeys, type Listing, type Sighting, sightingOf } from './definition.js';

const MAX_PAGES = 200;
const MAX_TOOLS = 2000;
const MAX_BYTES = 8 * 1024 * 1024;
/** For a handshake, and again for all the pages. */
export const STEP_MS = 20_000;
/** A server that has answered in one era may simply ignore the other. */
const SECOND_HANDSHAKE_MS = 3000;

/** A server's tools, or why they could not be had. It asks in both eras, since a server may tell each something else. */
export async function listTools(endpoint: Endpoint, signal: AbortSignal): Promise<Listing | Error> {
  if (endpoint.path.includes('{')) return new Error('the path of a pinned route cannot have a {name}');
  const listings: Listing[] = [];
  const problems = new Set<string>();
  for (const era of ['legacy', 'modern'] as const) {
    const patience = listings.length > 0 ? SECOND_HANDSHAKE_MS : STEP_MS;
    const connection = await withDeadline(patience, signal, (until) => Connection.open(endpoint, era, until)).catch(
      (error: unknown) => void problems.add(messageOf(error)),
    );
    if (!connection) continue;
    const listing = await listOn(connection, signal);
    await connection.close();
    if (listing instanceof Error) return listing;
    listings.push(listing);
  }
  return listings.length > 0 ? merge(listings) : new Error([...problems].join('; '));
}

export function listOn(connection: Connection, signal: AbortSignal): Promise<Listing | Error> {
  return withDeadline(STEP_MS, signal, (until) => readPages(connection, until)).catch(
    (error: unknown) => new Error(messageOf(error)),
  );
}

async function readPages(connection: Connection, signal: AbortSignal): Promise<Listing> {
  const listing = new Map<string, Sighting>();
  if (!connection.hasTools) return listing;
  let params: JsonObject = {};
  let count = 0;
  let bytes = 0;
  for (let page = 0; page < MAX_PAGES; page++) {
    const result = await connection.request('tools/list', params, signal);
    const { tools, nextCursor: cursor } = result;
    if (!Array.isArray(tools) || hasLookalikeKeys(result)) throw new Error('the list of tools is malformed');
    for (const tool of tools) {
      if (!isJsonObject(tool) || typeof tool.name !== 'string') throw new Error('a tool has no name');
      const sighting = sightingOf(tool);
      bytes += sighting.definitions[0]?.bytes ?? tool.name.length;
      if (++count > MAX_TOOLS || bytes > MAX_BYTES)
        throw new Error(`there are over ${MAX_TOOLS} tools, or 8 MiB of them`);
      listing.set(tool.name, listing.has(tool.name) ? { ...sighting, isAmbiguous: true } : sighting);
    }
    if (cursor === undefined || cursor === null) return listing;
    params = { cursor };
  }
  throw new Error(`the list has more than ${MAX_PAGES} pages`);
}

function merge(listings: readonly Listing[]): Listing {
  const merged = new Map<string, Sighting>();
  for (const [name, sighting] of listings.flatMap((listing) => [...listing])) {
    const earlier = merged.get(name);
    const all = [...(earlier?.definitions ?? []), ...sighting.definitions];
    merged.set(name, {
      definitions: [...new Map(all.map((definition) => [definition.sha256, definition])).values()],
      isAmbiguous: sighting.isAmbiguous || earlier?.isAmbiguous === true,
    });
  }
  return merged;
}

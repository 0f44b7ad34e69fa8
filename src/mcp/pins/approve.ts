import { fileError } from '../../config/faults.js';
import type { RouteConfig } from '../../config/route-schema.js';
import { type JsonObject, quoted } from '../../util/json.js';
import { type Listing, readDefinition } from './definition.js';
import { type Lock, type Pin, readLock, writeLock } from './lock-file.js';
import { originOf } from './origin.js';

export function lockFileOf({ id, mcp }: RouteConfig): string {
  if (mcp?.pin === undefined) throw new TypeError(`Route "${id}" pins no tools.`);
  return mcp.pin;
}

/** Pins every tool of `listing` in `lock`, or just the tool named by `only`. An ambiguous tool loses its pin. */
export function approve(lock: Lock, route: RouteConfig, listing: Listing, now: number, only?: string): void {
  const origin = originOf(route);
  const time = new Date(now).toISOString();
  const kept = only === undefined ? undefined : lock.get(route.id);
  const pins = new Map<string, Pin>(kept?.pins);
  for (const name of only === undefined ? listing.keys() : [only]) {
    const listed = listing.get(name);
    if (!listed || listed.isAmbiguous) pins.delete(name);
    else pins.set(name, { origin, definitions: listed.definitions, pinnedAt: only === undefined ? undefined : time });
  }
  lock.set(route.id, { pinnedAt: kept?.pinnedAt ?? time, pins });
}

/**
 * Pins one tool to what a reviewer saw, such as a change's `served`, without asking the server again. An empty `served`
 * unpins the tool. The route's other tools are unchanged. Throws a ConfigError.
 */
export function pinTool(route: RouteConfig, name: string, served: readonly JsonObject[], now: number): void {
  const file = lockFileOf(route);
  const definitions = served.map((tool) => {
    const definition = readDefinition(tool);
    if (definition?.name === name) return definition;
    throw fileError(file, `this is not a definition of ${quoted(name)} that can be pinned`, 'Correct the server');
  });
  const lock = readLock(file);
  approve(lock, route, new Map(served.length > 0 ? [[name, { definitions, isAmbiguous: false }]] : []), now, name);
  writeLock(file, lock);
}

import { setMaxListeners } from 'node:events';
import { messageOf } from '../../util/errors.js';
import type { Gateway } from './gateway.js';

/** Something that holds connections or processes on a gateway's behalf. */
export interface Closable {
  /** Lets what is under way finish. */
  close(): Promise<void>;
  destroy(): Promise<void>;
}

const backgroundWork = new WeakMap<Gateway, AbortController>();

function programsOf(gateway: Gateway | undefined): Closable[] {
  return gateway?.routes.flatMap(({ mcp }) => mcp?.program ?? []) ?? [];
}

/** Starts to follow bundles. A gateway that serves also checks pinned tools, and runs its plug-ins' background work. */
export function startWatching(gateway: Gateway, isServing: boolean): void {
  const { bundles, routes } = gateway;
  for (const bundle of bundles) bundle.watch();
  if (!isServing) return;
  for (const { mcp } of routes) mcp?.pins?.watch();
  startPlugins(gateway);
}

function startPlugins(gateway: Gateway): void {
  const { routes, trust, callerKinds, services } = gateway;
  const controller = new AbortController();
  const { signal } = controller;
  // Every issuer and route may listen to this one signal.
  setMaxListeners(0, signal);
  backgroundWork.set(gateway, controller);

  const tasks = routes.flatMap(({ credentials }) => credentials.start(signal));
  for (const kind of callerKinds) {
    for (const issuer of trust.issuers.all) {
      if (kind.start && issuer.accepts(kind.name)) tasks.push(kind.start(issuer, services.log, signal));
    }
  }
  for (const task of tasks) {
    task.catch((error: unknown) =>
      services.log.warn("a plug-in's background work failed", { cause: messageOf(error) }),
    );
  }
}

/**
 * Stops a gateway's background work, and returns the resources to close. Those that its successor reuses are left out.
 */
export function stopWatching(gateway: Gateway, successor?: Gateway): Closable[] {
  for (const bundle of gateway.bundles) if (!successor?.bundles.includes(bundle)) bundle.close();
  backgroundWork.get(gateway)?.abort();
  // The checkers end their sessions first, over connections that are about to close.
  const checkersClosed = Promise.allSettled(gateway.routes.map(({ mcp }) => mcp?.pins?.close()));
  const takenOver = new Set(programsOf(successor));
  return [gateway.upstreams, ...programsOf(gateway).filter((program) => !takenOver.has(program))].map((resource) => ({
    close: () => checkersClosed.then(() => resource.close()),
    destroy: () => checkersClosed.then(() => resource.destroy()),
  }));
}

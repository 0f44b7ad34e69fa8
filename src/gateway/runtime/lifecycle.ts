import { followSignals } from '../../callers/kinds/zeroid/signals.js';
import type { Gateway } from './gateway.js';

/** Something that holds connections or processes on a gateway's behalf. */
export interface Closable {
  /** Lets what is under way finish. */
  close(): Promise<void>;
  destroy(): Promise<void>;
}

const signalStreams = new WeakMap<Gateway, AbortController[]>();

function programsOf(gateway: Gateway | undefined): Closable[] {
  return gateway?.routes.flatMap(({ mcp }) => mcp?.program ?? []) ?? [];
}

/** Starts to follow bundles and, for a gateway that serves, the tools of pinned MCP servers and issuers' signals. */
export function startWatching(gateway: Gateway, isServing: boolean): void {
  const { bundles, routes, trust, services } = gateway;
  for (const bundle of bundles) bundle.watch();
  if (!isServing) return;
  for (const { mcp } of routes) mcp?.pins?.watch();
  const streams = trust.issuers.all.map((issuer) => {
    const stream = new AbortController();
    void followSignals(issuer, services.log, stream.signal);
    return stream;
  });
  signalStreams.set(gateway, streams);
}

/** Stops the watching of a gateway, and gives what it still holds. What its successor has taken over is left alone. */
export function stopWatching(gateway: Gateway, successor?: Gateway): Closable[] {
  for (const bundle of gateway.bundles) if (!successor?.bundles.includes(bundle)) bundle.close();
  for (const stream of signalStreams.get(gateway) ?? []) stream.abort();
  // The checkers end their sessions first, over connections that are about to close.
  const checkersClosed = Promise.allSettled(gateway.routes.map(({ mcp }) => mcp?.pins?.close()));
  const takenOver = new Set(programsOf(successor));
  return [gateway.upstreams, ...programsOf(gateway).filter((program) => !takenOver.has(program))].map((resource) => ({
    close: () => checkersClosed.then(() => resource.close()),
    destroy: () => checkersClosed.then(() => resource.destroy()),
  }));
}

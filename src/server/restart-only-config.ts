import { hash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../config/load.js';

/**
 * Keeps the running values of the keys that a reload cannot change. Sockets and stores are opened only once. The
 * signature window is fixed too: widening it would accept again signatures that have been forgotten as too old.
 */
export function keepRestartOnlyKeys(wanted: Config, running: Config): { config: Config; unapplied: string[] } {
  const { listen, data_dir, signing_keys, store, workers, shutdown, key_cache, signature_window } = running;
  const restartOnly = {
    listen,
    data_dir,
    signing_keys,
    store,
    workers,
    shutdown,
    key_cache,
    signature_window,
    limits: { ...running.limits, max_body: wanted.limits.max_body },
    tls: togglesTls(wanted, running) ? running.tls : wanted.tls,
    forward_auth: onSameSocket(wanted.forward_auth, running.forward_auth),
    admin: onSameSocket(wanted.admin, running.admin),
  };
  const keys = Object.keys(restartOnly) as (keyof typeof restartOnly)[];
  return {
    config: { ...wanted, ...restartOnly },
    unapplied: keys.filter((key) => !isDeepStrictEqual(restartOnly[key], wanted[key])),
  };
}

/** A listener's access rules change at once. If its section is removed, it stays open but refuses everyone. */
function onSameSocket<T extends { listen: unknown; tls?: unknown }>(next?: T, now?: T): T | undefined {
  if (!next || !now) return undefined;
  const onOldSocket = { ...next, listen: now.listen };
  return togglesTls(next, now) ? { ...onOldSocket, tls: now.tls } : onOldSocket;
}

function togglesTls(wanted: { tls?: unknown }, running: { tls?: unknown }): boolean {
  return Boolean(wanted.tls) !== Boolean(running.tls);
}

/** A hash of the settings on which all the workers of one gateway have to agree. */
export function sharedSettingsHash({
  listen,
  forward_auth,
  admin,
  data_dir,
  signing_keys,
  store,
  signature_window,
}: Config): string {
  const shared = [listen, forward_auth?.listen, admin?.listen, data_dir, signing_keys, store, signature_window];
  return hash('sha256', JSON.stringify(shared));
}

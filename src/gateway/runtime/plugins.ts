import { CallerKinds } from '../../callers/caller-kinds.js';
import type { CallerKindPlugin } from '../../callers/plugin.js';
import { BUILT_IN_KINDS } from '../../callers/registry.js';
import { REASON_STATUS, type ReasonTable, SIGNATURE_ERRORS } from '../../model/reasons.js';
import type { InjectorPlugin } from '../../upstream/inject/injector.js';
import { BUILT_IN_INJECTORS } from '../../upstream/inject/registry.js';

/** The kinds of caller and of injected credential that a gateway knows. */
export interface Plugins {
  readonly callerKinds: CallerKinds;
  readonly injectors: readonly InjectorPlugin[];
}

/** Returns the built-in plug-ins together with the given ones. */
export function pluginsWith(
  more: { readonly callerKinds?: readonly CallerKindPlugin[]; readonly injectors?: readonly InjectorPlugin[] } = {},
): Plugins {
  const injectors = [...BUILT_IN_INJECTORS, ...(more.injectors ?? [])];
  const repeated = injectors.find(({ name }, index) => injectors.findIndex((other) => other.name === name) < index);
  if (repeated) throw new Error(`two injectors are named ${repeated.name}`);
  const plugins = { callerKinds: new CallerKinds([...BUILT_IN_KINDS, ...(more.callerKinds ?? [])]), injectors };
  // A clash of reason codes is a bug, and is better found at the start than in a response.
  reasonsOf(plugins);
  return plugins;
}

export const BUILT_IN_PLUGINS: Plugins = pluginsWith();

/** Every reason code of the gateway and its plug-ins. Throws if one code has two statuses. */
export function reasonsOf({ callerKinds, injectors }: Plugins): ReasonTable {
  const all: Record<string, number> = { ...REASON_STATUS };
  for (const code of SIGNATURE_ERRORS) all[code] = 401;
  for (const { name, reasons = {} } of [...callerKinds, ...injectors]) {
    for (const [code, status] of Object.entries(reasons)) {
      if ((all[code] ?? status) !== status) throw new Error(`${name} gives ${code} a second status`);
      all[code] = status;
    }
  }
  return all;
}

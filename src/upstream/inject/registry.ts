import type { InjectConfig } from '../../config/inject-schema.js';
import type { RouteConfig } from '../../config/route-schema.js';
import type { Caller } from '../../model/caller.js';
import { foldFieldName } from '../../util/header-fields.js';
import type { InjectDeps, Injector, InjectorPlugin } from './injector.js';
import { basic } from './kinds/basic.js';
import { clientCredentials } from './kinds/client-credentials/kind.js';
import { header } from './kinds/header.js';
import { jwt } from './kinds/jwt.js';
import { query } from './kinds/query.js';
import { signature } from './kinds/signature.js';

/** By the key that marks an `inject` entry as being of that kind. */
const KINDS: Readonly<Record<string, InjectorPlugin<InjectConfig>>> = {
  header,
  query,
  basic,
  client_credentials: clientCredentials,
  jwt,
  signature,
};

function kindOf(config: InjectConfig): InjectorPlugin<InjectConfig> {
  for (const [key, kind] of Object.entries(KINDS)) if (key in config) return kind;
  throw new Error('an inject entry is of no known kind');
}

export function createInjectors(route: RouteConfig, deps: InjectDeps): Injector[] {
  // A signature comes last, so that it is over the request as the others leave it.
  const inOrder = route.inject.toSorted((a, b) => Number('signature' in a) - Number('signature' in b));
  return inOrder.map((config): Injector => {
    const inject = kindOf(config).create(config, route, deps);
    const { credential_ref: ref } = config;
    return ref === undefined
      ? inject
      : (outbound) => (outbound.caller.credentialRef === ref ? inject(outbound) : undefined);
  });
}

/** Whether the upstream request is signed, for which its body has to be in hand. */
export function signsUpstreamRequest(route: RouteConfig): boolean {
  return route.inject.some((config) => 'signature' in config);
}

/** Folded, as by `foldFieldName`. */
export function injectedHeaderNames(route: RouteConfig): string[] {
  return route.inject.flatMap((config) =>
    kindOf(config)
      .headers(config)
      .map((name) => foldFieldName(name.toLowerCase())),
  );
}

export function injectsSecret(route: RouteConfig): boolean {
  return route.inject.some((config) => ('secret' in config ? config.secret : !('signature' in config)));
}

/** What evidence calls the credentials that this caller's request is given. Undefined if there are none. */
export function credentialsFor({ inject }: RouteConfig, { credentialRef }: Caller): string[] | undefined {
  const used = inject.filter(({ credential_ref: ref }) => ref === undefined || ref === credentialRef);
  const nameOf = (config: InjectConfig): string =>
    config.credential_ref ??
    ('header' in config ? `header ${config.header}` : (Object.keys(KINDS).find((key) => key in config) as string));
  return used.length > 0 ? used.map(nameOf) : undefined;
}

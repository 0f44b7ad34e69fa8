import { type IssuerConfig, issuerSchemaFor } from '../../config/issuer-schema.js';
import type { Config } from '../../config/load.js';
import type { ConfigPlugins } from '../../config/plugins.js';
import type { KeySelector } from '../../keys/key-set.js';
import type { Keyring } from '../../keys/keyring.js';
import type { JsonObject } from '../../util/json.js';
import type { ListedIssuer } from './issuer.js';

/** Adds the built-in authority as an issuer whose keys are at hand. An entry of `issuers` for it supplies settings. */
export function withOwnIssuer(
  listed: readonly ListedIssuer[],
  { authority, resource }: Config,
  keyring: Keyring,
  plugins: ConfigPlugins,
): readonly ListedIssuer[] {
  if (!authority) return listed;
  const accept = ['aauth-agent', 'aauth-auth', 'passport'] as const;
  const entry = listed.find(({ config }) => config.issuer === resource);
  const settings = entry?.config ?? issuerSchemaFor(plugins).parse({ issuer: 'https://localhost', accept });
  const config: IssuerConfig = { ...settings, issuer: resource, accept: [...accept], audience: undefined };
  const get = (kid: KeySelector): JsonObject | undefined => keyring.published().find((key) => key.kid === kid);
  return [
    ...listed.filter((other) => other !== entry),
    { config, pinned: { get }, introspector: undefined, isOwn: true },
  ];
}

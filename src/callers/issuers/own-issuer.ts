import type { Config } from '../../config/load.js';
import { type IssuerConfig, issuerSchema } from '../../config/schema.js';
import type { KeyChoice } from '../../keys/key-set.js';
import type { Keyring } from '../../keys/keyring.js';
import type { JsonObject } from '../../util/json.js';
import type { ListedIssuer } from './issuer.js';

/** The built-in authority as an issuer like any other, whose keys happen to be at hand. An entry for it adds settings. */
export function withOwnIssuer(
  listed: readonly ListedIssuer[],
  { authority, resource }: Config,
  keyring: Keyring,
): readonly ListedIssuer[] {
  if (!authority) return listed;
  const accept = ['aauth-agent', 'aauth-auth', 'passport'] as const;
  const entry = listed.find(({ config }) => config.issuer === resource);
  const settings = entry?.config ?? issuerSchema.parse({ issuer: 'https://localhost', accept });
  const config: IssuerConfig = { ...settings, issuer: resource, accept: [...accept], audience: undefined };
  const get = (kid: KeyChoice): JsonObject | undefined => keyring.published().find((key) => key.kid === kid);
  return [
    ...listed.filter((other) => other !== entry),
    { config, pinned: { get }, introspector: undefined, isOwn: true },
  ];
}

import type { z } from 'zod';
import { injectEntry } from '../../../../config/inject-schema.js';
import type { RouteConfig } from '../../../../config/route-schema.js';
import { basicCredentials } from '../../../../keys/client-secret.js';
import { Refusal } from '../../../../model/refusal.js';
import { configuredSecrets, type InjectDeps, type InjectorPlugin } from '../../injector.js';
import { type OAuthClient, oauthClientSchema } from './token-request.js';
import { TokenSource } from './token-source.js';

const sourcesByGateway = new WeakMap<InjectDeps, Map<string, TokenSource>>();

/** Routes that would ask for the same token share it. */
function sourceOf(client: OAuthClient, route: RouteConfig, deps: InjectDeps): TokenSource {
  const sources = sourcesByGateway.get(deps) ?? new Map<string, TokenSource>();
  sourcesByGateway.set(deps, sources);
  const name = JSON.stringify(client);
  let source = sources.get(name);
  if (!source) {
    const secrets = configuredSecrets(client.client_secret, route, deps, basicCredentials(client));
    source = new TokenSource(client, secrets, deps);
    sources.set(name, source);
  }
  return source;
}

const schema = injectEntry({ client_credentials: oauthClientSchema });

export const clientCredentials: InjectorPlugin<z.output<typeof schema>> = {
  name: 'client_credentials',
  schema,
  headers: () => ['authorization'],
  create(config, route, deps) {
    const source = sourceOf(config.client_credentials, route, deps);
    return {
      async inject(outbound) {
        const token = await source.get();
        if (token instanceof Refusal) return token;
        outbound.headers.push('authorization', `Bearer ${token.value}`);
        outbound.secrets.push(...token.secrets);
        outbound.onUnauthorized = () => source.drop(token);
        return undefined;
      },
    };
  },
};

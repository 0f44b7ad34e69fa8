import Provider from 'oidc-provider';
import { startServer } from '../../../support/servers.js';
import { makeKey } from '../../../support/signing.js';
import { CLIENT } from './support.js';

export const SERVICE = { client_id: 'service', client_secret: 'secret-of-the-service' };
export const CALLBACK = 'http://127.0.0.1/callback';

const signingKey = makeKey('RS256', 'r1');
const headless = { grant_types: ['client_credentials'], redirect_uris: [], response_types: [] };

/** A real authorization server, whose user agrees to everything. `format` is that of its access tokens. */
export async function startProvider(format) {
  let handle;
  const { url } = await startServer((request, response) =>
    request.url.startsWith('/interaction/') ? agree(provider, request, response) : handle(request, response),
  );
  const provider = new Provider(url, {
    jwks: { keys: [signingKey.privateJwk] },
    cookies: { keys: ['key-of-the-cookies'] },
    clients: [CLIENT, SERVICE].map((client) => ({ ...client, ...headless })),
    scopes: ['openid', 'read'],
    enabledJWA: { dPoPSigningAlgValues: ['ES256', 'PS256', 'EdDSA'] },
    findAccount: (_context, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    ttl: Object.fromEntries(
      ['AccessToken', 'ClientCredentials', 'Grant', 'IdToken', 'Interaction', 'Session'].map((name) => [name, 600]),
    ),
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      dPoP: { enabled: true },
      registration: { enabled: true },
      revocation: { enabled: true },
      introspection: { enabled: true, allowedPolicy: (_context, client) => client.clientId === CLIENT.client_id },
      resourceIndicators: { getResourceServerInfo: () => ({ scope: 'read pay', accessTokenFormat: format }) },
    },
  });
  handle = provider.callback();
  return { url };
}

async function agree(provider, request, response) {
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: 'user-1', clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  grant.addResourceScope(params.resource, params.scope);
  const result = { login: { accountId: 'user-1' }, consent: { grantId: await grant.save() } };
  await provider.interactionFinished(request, response, result);
}

/** Does a browser's part, as far as the redirect to the client, and gives the code in that. */
export async function browse(authorizationUrl) {
  const cookies = new Map();
  let url = new URL(authorizationUrl);
  while (url.origin === authorizationUrl.origin) {
    const response = await fetch(url, { redirect: 'manual', headers: { cookie: [...cookies.values()].join('; ') } });
    if (!response.headers.has('location')) throw new Error(await response.text());
    for (const line of response.headers.getSetCookie()) cookies.set(line.split('=')[0], line.split(';')[0]);
    url = new URL(response.headers.get('location'), url);
  }
  if (!url.searchParams.has('code')) throw new Error(url.search);
  return url.searchParams.get('code');
}

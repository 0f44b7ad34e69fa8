// Unmodified clients, and a real authorization server.
import { UnauthorizedError } from '@modelcontextprotocol/sdk/client/auth.js';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import * as oauth from 'oauth4webapi';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startServer } from '../../../support/servers.js';
import { browse, CALLBACK, SERVICE, startProvider } from './provider.js';
import { bearing, CLIENT, startProtected } from './support.js';

const ON_LOOPBACK = { [oauth.allowInsecureRequests]: true };
const client = { client_id: SERVICE.client_id };
const secret = oauth.ClientSecretBasic(SERVICE.client_secret);

/** From the URL of a resource to a token for it, by discovery alone. */
async function obtainToken(url, options = {}) {
  const found = await oauth.processResourceDiscoveryResponse(
    url,
    await oauth.resourceDiscoveryRequest(url, ON_LOOPBACK),
  );
  const issuer = new URL(found.authorization_servers[0]);
  const server = await oauth.processDiscoveryResponse(issuer, await oauth.discoveryRequest(issuer, ON_LOOPBACK));
  const asked = { resource: found.resource, scope: 'read' };
  const response = await oauth.clientCredentialsGrantRequest(server, client, secret, asked, {
    ...ON_LOOPBACK,
    ...options,
  });
  return { server, token: (await oauth.processClientCredentialsResponse(server, client, response)).access_token };
}

async function startToolServer() {
  const hits = [];
  const called = [];
  const started = await startServer(async (request, response) => {
    hits.push({ headers: request.headers });
    const server = new McpServer({ name: 'shop', version: '1' });
    for (const name of ['look', 'refund']) {
      server.registerTool(name, {}, () => {
        called.push(name);
        return { content: [{ type: 'text', text: `${name} for ${request.headers['countersign-subject']}` }] };
      });
    }
    const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
    await server.connect(transport);
    await transport.handleRequest(request, response);
  });
  return { ...started, hits, called };
}

/** The storage that the SDK asks of an application. `logins` gets each URL that it would open in a browser. */
function authProviderFor(logins) {
  const kept = {};
  return {
    redirectUrl: CALLBACK,
    clientMetadata: { redirect_uris: [CALLBACK], token_endpoint_auth_method: 'none' },
    clientInformation: () => kept.client,
    saveClientInformation: (value) => Object.assign(kept, { client: value }),
    tokens: () => kept.tokens,
    saveTokens: (tokens) => Object.assign(kept, { tokens }),
    codeVerifier: () => kept.verifier,
    saveCodeVerifier: (verifier) => Object.assign(kept, { verifier }),
    redirectToAuthorization: (url) => logins.push(url),
  };
}

describe.for(['jwt', 'opaque'])('with %s tokens from oidc-provider', (format) => {
  const start = async (config, options) => {
    const entry = format === 'opaque' ? { introspection: CLIENT } : {};
    return startProtected({ issuer: await startProvider(format), entry, ...config }, options);
  };

  test('oauth4webapi finds the issuer, and its token opens that route alone', async () => {
    const gateway = await start();
    const { token } = await obtainToken(new URL('/a', gateway.url));
    expect(token.split('.')).toHaveLength(format === 'jwt' ? 3 : 1);
    const { headers } = await gateway.allows(bearing(token));
    expect(headers).toMatchObject({ 'countersign-subject': 'service', 'countersign-scope': 'read' });
    await gateway.rejects(bearing(token, '/b'), 'invalid_token', /"aud"/);
  });

  test.for(['ES256', 'PS256', 'Ed25519'])('oauth4webapi proves its %s key by DPoP', async (alg) => {
    const gateway = await start();
    const url = new URL('/a', gateway.url);
    const DPoP = oauth.DPoP(client, await oauth.generateKeyPair(alg), {
      // This server knows Ed25519 by its older name alone.
      [oauth.modifyAssertion]: (header, claims) => {
        if (alg === 'Ed25519' && !claims.ath) header.alg = 'EdDSA';
      },
    });
    const { token } = await obtainToken(url, { DPoP });
    const call = (target) =>
      oauth.protectedResourceRequest(token, 'POST', new URL(target, url), undefined, 'x', { ...ON_LOOPBACK, DPoP });
    for (const target of ['/a', '/a?page=2']) expect((await call(target)).status).toBe(200);
    expect(gateway.upstream.hits[0].headers['countersign-key']).toBe(await DPoP.calculateThumbprint());
    expect(JSON.stringify(gateway.upstream.hits)).not.toMatch(/dpop|authorization/i);
    await expect(call('/b')).rejects.toMatchObject({
      cause: [{ scheme: 'dpop', parameters: { error: 'invalid_token' } }],
    });
    await gateway.rejects(bearing(token), 'invalid_token', /bound to a key/);
    expect(gateway.upstream.hits).toHaveLength(2);
  });

  test('the MCP SDK registers, logs in, calls a tool, and steps up for another', async () => {
    const upstream = await startToolServer();
    const routes = [
      { path: '/shop/mcp', accept: ['oauth'], scopes: ['read'], mcp: { tool_scopes: { refund: ['pay'] } } },
    ];
    const gateway = await start({ routes }, { upstream });
    const url = new URL('/shop/mcp', gateway.url);
    const logins = [];
    const authProvider = authProviderFor(logins);
    const mcp = new Client({ name: 'agent', version: '1' });
    onTestFinished(() => mcp.close());
    const textOf = async (name) => (await mcp.callTool({ name })).content[0].text;

    const first = new StreamableHTTPClientTransport(url, { authProvider });
    await expect(mcp.connect(first)).rejects.toThrow(UnauthorizedError);
    const asked = { resource: url.href, code_challenge_method: 'S256' };
    expect(Object.fromEntries(logins[0].searchParams)).toMatchObject({ ...asked, scope: 'read' });
    expect(upstream.hits).toEqual([]);
    await first.finishAuth(await browse(logins[0]));
    const transport = new StreamableHTTPClientTransport(url, { authProvider });
    await mcp.connect(transport);
    expect(await textOf('look')).toBe('look for user-1');

    await expect(textOf('refund')).rejects.toThrow(UnauthorizedError);
    expect(Object.fromEntries(logins[1].searchParams)).toMatchObject({ ...asked, scope: 'read pay' });
    await transport.finishAuth(await browse(logins[1]));
    expect(await textOf('refund')).toBe('refund for user-1');
    expect(upstream.called).toEqual(['look', 'refund']);
    expect(upstream.hits.filter(({ headers }) => headers.authorization)).toEqual([]);
  });
});

test('an opaque token that is revoked there ends here when the cache does', async () => {
  const gateway = await startProtected({ issuer: await startProvider('opaque'), entry: { introspection: CLIENT } });
  const { server, token } = await obtainToken(new URL('/a', gateway.url));
  await gateway.allows(bearing(token));
  await oauth.processRevocationResponse(await oauth.revocationRequest(server, client, secret, token, ON_LOOPBACK));
  gateway.clock.offset = 31_000;
  await gateway.rejects(bearing(token), 'invalid_token', /not active/);
});

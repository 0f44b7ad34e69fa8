import { randomUUID } from 'node:crypto';
import { createServer, type IncomingMessage, type Server } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import { toJsonText, writeWholeFile } from '../../config/write-file.js';
import { createGateway } from '../../index.js';
import { generateSigningKey, type SigningKey, signJwt } from '../../keys/signing-key.js';
import { listen } from '../../server/http-server.js';
import { messageOf } from '../../util/errors.js';
import { type JsonObject, parseJsonObject } from '../../util/json.js';

export interface DemoServer {
  readonly url: string;
  close(): Promise<void>;
}

type Reply = readonly [status: number, body: JsonObject];

async function startJsonServer(reply: (request: IncomingMessage, body: Buffer) => Promise<Reply>): Promise<DemoServer> {
  const server: Server = createServer(async (request, response) => {
    const [status, body] = await buffer(request)
      .then((bytes) => reply(request, bytes))
      .catch((error): Reply => [400, { error: messageOf(error) }]);
    response.writeHead(status, { 'Content-Type': 'application/json' }).end(JSON.stringify(body));
  });
  const url = await listen(server, { host: '127.0.0.1', port: 0 });
  return { url, close: async () => server.close().closeAllConnections() };
}

/** A payments API that knows nothing of agents. It takes one key, and is careless enough to repeat it. */
export function startPayments(apiKey: string): Promise<DemoServer> {
  return startJsonServer(async ({ headers }, body) => {
    if (headers.authorization !== `Bearer ${apiKey}`) return [401, { error: 'wrong API key' }];
    const { amount } = parseJsonObject(body) ?? {};
    return [200, { status: 'refunded', amount, by: headers['countersign-subject'], api_key: apiKey }];
  });
}

export interface DemoIssuer extends DemoServer {
  agentToken(agent: SigningKey): string;
}

/** An agent provider and a person server in one. Its person consents to whatever the resource asks for. */
export async function startIssuer(resource: string, folder: string): Promise<DemoIssuer> {
  const key = generateSigningKey();
  const resourceKeys = createRemoteJWKSet(new URL('/.well-known/jwks.json', resource));
  const issue = (typ: string, dwk: string, claims: JsonObject): string => {
    const iat = Math.floor(Date.now() / 1000);
    return signJwt(key, { typ }, { iss: url, dwk, jti: randomUUID(), iat, exp: iat + 3600, ps: url, ...claims });
  };

  const exchange = async (
    { method = '', url: target = '', headers }: IncomingMessage,
    body: Buffer,
  ): Promise<Reply> => {
    const verdict = await verifier.decide({ method, target, headers, body });
    if (!verdict.allowed) return [verdict.response.status, JSON.parse(verdict.response.body)];
    const expected = { issuer: resource, audience: url, typ: 'aa-resource+jwt' };
    const { payload } = await jwtVerify(String(parseJsonObject(body)?.resource_token), resourceKeys, expected);
    const { key: thumbprint, subject: agent, claims } = verdict.caller;
    if (payload.agent_jkt !== thumbprint) return [400, { error: 'the resource token is for another key' }];
    const grant = { aud: resource, sub: 'demo-person', agent, scope: payload.scope, cnf: claims.cnf };
    return [200, { auth_token: issue('aa-auth+jwt', 'aauth-person.json', grant) }];
  };

  const { url, close }: DemoServer = await startJsonServer(async (request, body) => {
    if (request.url === '/token') return exchange(request, body);
    if (request.url === '/jwks.json') return [200, { keys: [key.publicJwk] }];
    if (request.url?.startsWith('/.well-known/aauth-')) return [200, { issuer: url, jwks_uri: `${url}/jwks.json` }];
    return [404, { error: 'not found' }];
  });

  // The token endpoint has signed requests to verify too, and the library does that for it.
  const config = join(folder, 'issuer', 'countersign.json');
  const accept = ['aauth-agent'];
  const settings = { resource: url, issuers: [{ issuer: url, accept }], routes: [{ path: '/token', accept }] };
  writeWholeFile(config, toJsonText(settings));
  const verifier = await createGateway({ config });

  return {
    url,
    agentToken: ({ publicJwk }) =>
      issue('aa-agent+jwt', 'aauth-agent.json', { sub: 'aauth:support@demo.example', cnf: { jwk: publicJwk } }),
    close: () => close().then(verifier.close),
  };
}

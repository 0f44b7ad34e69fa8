import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { makeKey, mintToken } from './signing.js';

/** A loopback HTTP server that lasts as long as the current test. */
export async function startServer(handler) {
  const server = createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = () => server.close().closeAllConnections();
  onTestFinished(stop);
  return { server, stop, url: `http://127.0.0.1:${server.address().port}` };
}

/** Below the range from which the kernel picks, so that nothing takes a port before its user. */
const FIRST_PORT = 10_000;
const BLOCKS = 110;
const BLOCK_SIZE = 200;
let ownBlock;
let portsGiven = 0;

async function tryToListen(port) {
  const server = createServer();
  const isListening = await once(server.listen(port, '127.0.0.1'), 'listening').catch(() => false);
  return isListening ? server : undefined;
}

/** A process holds the first port of its block until it ends, which keeps other workers and other runs out. */
async function claimBlock() {
  for (let tried = 0; tried < BLOCKS; tried++) {
    const first = FIRST_PORT + ((process.pid + tried) % BLOCKS) * BLOCK_SIZE;
    const lock = await tryToListen(first);
    if (!lock) continue;
    lock.unref();
    return first;
  }
  throw new Error('Every block of ports is taken');
}

export async function freePort() {
  ownBlock ??= claimBlock();
  const first = await ownBlock;
  for (;;) {
    const port = first + 1 + (portsGiven++ % (BLOCK_SIZE - 1));
    const probe = await tryToListen(port);
    if (!probe) continue;
    await new Promise((resolve) => probe.close(resolve));
    return port;
  }
}

/** An upstream that records in `hits` each request, from the moment that its head arrives. */
export async function startUpstream(reply = (_hit, response) => response.end('ok')) {
  const hits = [];
  const started = await startServer(async (request, response) => {
    const { method, url, headers, rawHeaders } = request;
    const hit = { method, url, headers, rawHeaders, body: undefined };
    hits.push(hit);
    hit.body = await buffer(request).catch(() => undefined);
    reply(hit, response);
  });
  return { ...started, hits };
}

/**
 * An agent provider, person server and signer in one. Change `keys` to rotate, `documents` to serve something else at
 * a path, and `intercept` to misbehave. `fetched` lists the paths asked for.
 */
export async function startIssuer(key = makeKey('Ed25519', 'k1')) {
  const issuer = { key, keys: [key.publicJwk], documents: {}, fetched: [], intercept: undefined };
  const started = await startServer((request, response) => {
    issuer.fetched.push(request.url);
    if (issuer.intercept?.(request, response)) return;
    const metadata = { issuer: issuer.url, jwks_uri: `${issuer.url}/jwks.json` };
    const usual = request.url.startsWith('/.well-known/')
      ? metadata
      : request.url === '/jwks.json' && { keys: issuer.keys };
    const document = issuer.documents[request.url] ?? usual;
    response.writeHead(document ? 200 : 404, { 'content-type': 'application/json' }).end(JSON.stringify(document));
  });

  /** `claims` and `header` override the usual ones; undefined removes one. */
  const token =
    (typ, usual) =>
    (agent, claims = {}, { header = {}, signer = issuer.key } = {}) => {
      const iat = claims.iat ?? Math.floor(Date.now() / 1000);
      const common = { iss: issuer.url, jti: randomUUID(), iat, exp: iat + 3600, cnf: { jwk: agent.publicJwk } };
      return mintToken(signer, { typ, ...header }, { ...common, ...usual(), ...claims });
    };

  return Object.assign(issuer, started, {
    agentToken: token('aa-agent+jwt', () => ({
      dwk: 'aauth-agent.json',
      sub: 'aauth:helper@agents.example',
      ps: issuer.url,
    })),
    /** These two need an `aud`. */
    personToken: token('aa-person+jwt', () => ({ dwk: 'aauth-person.json', sub: 'person-1' })),
    authToken: token('aa-auth+jwt', () => ({ dwk: 'aauth-person.json', sub: 'person-1', ps: issuer.url })),
  });
}

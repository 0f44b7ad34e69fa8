import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createTlsServer, Server as TlsServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ListenAddress } from '../config/values.js';
import { problemAnswer } from '../gateway/responses/answers.js';
import type { Certificate } from '../keys/tls-files.js';
import { type Refusal, refuse } from '../model/refusal.js';
import { respond, respondRaw } from './respond.js';

const MAX_HEADER_BYTES = 32 * 1024;
const HEADERS_TIMEOUT_MS = 30_000;

/**
 * Node gives up parsing any request that asks for an upgrade, its body too. Clients offer `h2c` on ordinary POSTs,
 * and a tunnel to that would carry requests that nobody judged, so only a WebSocket handshake counts as an upgrade.
 */
class Message extends IncomingMessage {
  declare asksToUpgrade: boolean;

  get upgrade(): boolean {
    if (!this.asksToUpgrade || this.method !== 'GET') return false;
    const { upgrade, 'content-length': length = '0', 'transfer-encoding': coding } = this.headers;
    return upgrade?.toLowerCase() === 'websocket' && length === '0' && coding === undefined;
  }

  set upgrade(asks: boolean) {
    this.asksToUpgrade = asks;
  }
}

/** An HTTP server with our limits, which answers what it cannot parse with a problem document. */
export function createHttpServer(keepAliveMs: number, certificate?: Certificate): Server {
  const options = {
    IncomingMessage: Message,
    maxHeaderSize: MAX_HEADER_BYTES,
    headersTimeout: HEADERS_TIMEOUT_MS,
    // A streamed upload may take any time; the route's idle limit bounds its silences.
    requestTimeout: 0,
    connectionsCheckingInterval: 5000,
    keepAliveTimeout: keepAliveMs,
    insecureHTTPParser: false,
    requireHostHeader: false,
  };
  const server: Server = certificate
    ? createTlsServer({ ...options, ...certificate, handshakeTimeout: HEADERS_TIMEOUT_MS })
    : createServer(options);
  // Node would silently drop headers past a count. Their total size is the only limit.
  server.maxHeadersCount = 0;
  server.on('checkExpectation', (_message, response) =>
    respond(response, problemAnswer(refuse('request.invalid', 'Expect can only be 100-continue.'), randomUUID())),
  );
  server.on('clientError', (error: NodeJS.ErrnoException, socket: Duplex) => {
    const { _httpMessage: underWay } = socket as { _httpMessage?: ServerResponse };
    if (socket.writableEnded) return;
    const isHttpFault = /^(HPE_|ERR_HTTP_)/.test(error.code ?? '');
    if (!socket.writable || underWay || !isHttpFault) socket.destroy();
    else respondRaw(socket, problemAnswer(unparsable(error), randomUUID()));
  });
  return server;
}

function unparsable({ code }: NodeJS.ErrnoException): Refusal {
  if (code === 'HPE_HEADER_OVERFLOW') return refuse('request.too_large', 'The request line and headers exceed 32 KiB.');
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') return refuse('request.timeout', 'The headers took too long to arrive.');
  return refuse('request.invalid', `The request is not well-formed HTTP/1.1 (${code}).`);
}

/** Starts listening, and returns the URL of the address that was bound. */
export async function listen(server: Server, { host, port }: ListenAddress): Promise<string> {
  await once(server.listen({ host, port, backlog: 4096 }), 'listening');
  const bound = server.address() as AddressInfo;
  const scheme = server instanceof TlsServer ? 'https' : 'http';
  const address = bound.family === 'IPv6' ? `[${bound.address}]` : bound.address;
  return `${scheme}://${address}:${bound.port}`;
}

import { type ServerResponse, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Answer } from '../gateway/responses/answers.js';

/** How long the rest of a refused request is read and thrown away. Closing at once could lose the caller our answer. */
const LINGER_MS = 5000;

export function respond(response: ServerResponse, { status, headers, body }: Answer<string | Uint8Array>): void {
  if (response.headersSent) {
    response.destroy();
    return;
  }
  const allHeaders = status === 204 ? headers : { ...headers, 'Content-Length': Buffer.byteLength(body) };
  response.writeHead(status, allHeaders).end(body);
  const { req: request } = response;
  if (request.complete) return;
  const timer = setTimeout(() => request.complete || request.socket.destroy(), LINGER_MS).unref();
  request.once('close', () => clearTimeout(timer)).resume();
}

/** Answers on a socket that Node's HTTP server no longer manages, and closes it. */
export function respondRaw(socket: Duplex, { status, headers, body }: Answer<string | Uint8Array>): void {
  const fields = Object.entries({ ...headers, 'Content-Length': Buffer.byteLength(body), Connection: 'close' });
  const head = [`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, ...fields.map(([name, value]) => `${name}: ${value}`)];
  const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
  socket.once('close', () => clearTimeout(timer));
  socket.write(`${head.join('\r\n')}\r\n\r\n`);
  socket.end(body);
  socket.resume();
}

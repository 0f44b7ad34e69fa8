import { randomUUID } from 'node:crypto';
import type { Server } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { type AdminHost, answerAdmin } from '../admin/serve.js';
import { HeaderFields } from '../util/header-fields.js';
import { type BodyBudget, IncomingBody } from './incoming-body.js';
import { respond } from './respond.js';

export function serveAdmin(server: Server, host: AdminHost): void {
  // The admin listener has its own budget, so that callers who exhaust the proxy's cannot keep an operator from
  // revoking them.
  const budget: BodyBudget = { freeBytes: 32 * 1024 * 1024, timeoutMs: 30_000 };
  server.on('request', async (message, response) => {
    const headers = new HeaderFields(message.rawHeaders);
    const body = new IncomingBody(message, headers, budget);
    const request = { id: randomUUID(), method: message.method ?? '', target: message.url ?? '', headers, body };
    const { body: content, ...head } = await answerAdmin(host, request);
    body.release();
    if (typeof content === 'string') return respond(response, { ...head, body: content });
    response.writeHead(head.status, head.headers).setTimeout(budget.timeoutMs, () => response.destroy());
    // If the stream fails, the connection is cut, which tells the client.
    await pipeline(Readable.from(content, { highWaterMark: 1 }), response).catch(() => {});
  });
}

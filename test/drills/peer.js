// An issuer or an upstream as a process of its own: peer.js ROLE PORT FILE.
import { appendFileSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';

const [role, port, file] = process.argv.slice(2);
const url = `http://127.0.0.1:${port}`;
const streams = new Set();

/** The file has its keys. */
function issuer(request, response) {
  const metadata = JSON.stringify({ issuer: url, jwks_uri: `${url}/jwks.json` });
  response.setHeader('content-type', 'application/json');
  response.end(request.url === '/jwks.json' ? readFileSync(file) : metadata);
}

/** The file gets each request as soon as its head arrives, so that killing the process loses none. */
function upstream(request, response) {
  const { method, headers } = request;
  if (request.url === '/control/count') return response.end(String(streams.size));
  if (request.url === '/control/speak') {
    for (const stream of streams) stream.write('data: again\n\n');
    return response.end();
  }
  const hit = { method, url: request.url, label: headers['user-agent'], id: headers['countersign-request-id'] };
  appendFileSync(file, `${JSON.stringify({ ...hit, digest: headers['content-digest'] })}\n`);
  if (request.url === '/open/events') {
    streams.add(response.on('close', () => streams.delete(response)));
    return response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: open\n\n');
  }
  if (request.url === '/open/large') return response.end(large);
  request.resume().on('end', () => response.end('ok'));
}

const large = Buffer.alloc(32 * 1024 * 1024);
createServer({ issuer, upstream }[role]).listen({ host: '127.0.0.1', port, backlog: 4096 }, () => console.log('ready'));

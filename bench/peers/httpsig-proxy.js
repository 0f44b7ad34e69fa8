// The baseline: what one would assemble from the public AAuth verifier and the best-known proxy library.
import { Agent, createServer } from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { verify } from '@hellocoop/httpsig';
import httpProxy from 'http-proxy';

const { port, authority, upstream, authorization } = JSON.parse(process.argv[2]);

const proxy = httpProxy.createProxyServer({
  target: upstream,
  agent: new Agent({ keepAlive: true }),
  headers: { authorization },
});
proxy.on('error', (_error, _request, response) => {
  if (response.headersSent) response.destroy();
  else response.writeHead(502).end();
});

createServer(async (request, response) => {
  const [path, query] = request.url.split('?');
  const { method, headers } = request;
  const body = method === 'POST' ? await buffer(request) : undefined;
  const { verified } = await verify({ method, authority, path, query, headers, body });
  if (verified) proxy.web(request, response, body && { buffer: Readable.from([body]) });
  else response.writeHead(401).end();
}).listen(port, '127.0.0.1');

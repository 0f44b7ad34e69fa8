import { randomBytes } from 'node:crypto';
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram } from './machine.js';
import { freePort, startServer } from './processes.js';

export const DOWNLOAD_BYTES = 2 ** 30;

export function startNginx({ dir, core, port }, site) {
  const tempPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`);
  const config = join(dir, 'nginx.conf');
  writeFileSync(
    config,
    `daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events { worker_connections 1024; }
http {
  ${tempPaths.join('\n  ')}
  access_log off;
  keepalive_requests 100000000;
  ${site}
}
`,
  );
  return startServer({ core, command: [findProgram('nginx'), '-p', dir, '-c', config], port, dir });
}

/** An nginx that answers 200 only to its own credential, so each 200 shows that the credential was injected. */
export async function startUpstream(dir, core) {
  const port = await freePort();
  const authorization = `Bearer sk_bench_${randomBytes(12).toString('hex')}`;
  const download = join(dir, 'download');
  writeFileSync(download, '');
  truncateSync(download, DOWNLOAD_BYTES);
  const site = `server {
    listen 127.0.0.1:${port};
    default_type application/json;
    if ($http_authorization != "${authorization}") { return 401; }
    location / { return 200 '{"id":"ord_1","status":"shipped","amount":2500,"currency":"usd"}'; }
    location = /mcp { return 200 '{"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"text","text":"shipped"}]}}'; }
    location = /v1/orders/ord_download { alias ${download}; }
  }`;
  return { ...(await startNginx({ dir, core, port }, site)), name: 'The upstream', authorization };
}

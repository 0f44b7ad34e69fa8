import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram } from './machine.js';
import { freePort, startServer } from './processes.js';

/** An nginx that answers 200 only to its own credential, so each 200 shows that the credential was injected. */
export async function startUpstream(dir, core) {
  const port = await freePort();
  const authorization = `Bearer sk_bench_${randomBytes(12).toString('hex')}`;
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
  server {
    listen 127.0.0.1:${port};
    default_type application/json;
    if ($http_authorization != "${authorization}") { return 401; }
    return 200 '{"id":"ord_1","status":"shipped","amount":2500,"currency":"usd"}';
  }
}
`,
  );
  const command = [findProgram('nginx'), '-p', dir, '-c', config];
  return { ...(await startServer({ core, command, port, dir })), authorization };
}

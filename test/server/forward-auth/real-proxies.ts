import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { delimiter, join } from 'node:path';
import { expect } from 'vitest';
import { startProcess } from '../../support/cli.js';
import { folderWith, ROOT } from '../../support/files.js';
import { send } from '../../support/gateway.js';
import { freePort } from '../../support/servers.js';
import { expectRefusal, startChecked } from './support.js';

export const shipped = (name) => readFileSync(join(ROOT, 'deploy', name), 'utf8');

function findProgram(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  const found = folders.map((folder) => join(folder, name)).find((file) => existsSync(file));
  if (!found) console.warn(`Skipping the tests that need ${name}`);
  return found;
}

export const PROGRAMS = { nginx: findProgram('nginx'), caddy: findProgram('caddy') };

function startNginx(withAddresses, host, edit = (site) => site) {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`);
  const dir = folderWith({
    'countersign.conf': edit(withAddresses(shipped('nginx/countersign.conf'))).replace('listen 80;', `listen ${host};`),
    'countersign-guard.conf': shipped('nginx/countersign-guard.conf'),
    'nginx.conf': `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
      http { access_log off; types { text/html html; } ${temporary.join(' ')} include countersign.conf; }`,
  });
  return startProcess(PROGRAMS.nginx, ['-p', dir, '-c', join(dir, 'nginx.conf'), '-e', 'stderr']);
}

function startCaddy(withAddresses, host) {
  const dir = folderWith();
  const site = withAddresses(shipped('caddy/Caddyfile')).replace('api.example.com', `http://${host}`);
  const file = join(dir, 'Caddyfile');
  writeFileSync(file, `{\n\tadmin off\n\tauto_https off\n\tdefault_bind 127.0.0.1\n}\n${site}`);
  const env = { HOME: dir, XDG_CONFIG_HOME: dir, XDG_DATA_HOME: dir };
  return startProcess(PROGRAMS.caddy, ['run', '--adapter', 'caddyfile', '--config', file], { env });
}

async function accepts(port) {
  const socket = connect(port, '127.0.0.1');
  await once(socket, 'connect');
  socket.destroy();
  return true;
}

/** The real proxy with its shipped config, in front of a gateway. `checkUrl` sends its checks elsewhere. */
export async function startBehind(proxy, { checkUrl, edit, ...options } = {}) {
  const port = await freePort();
  const host = `127.0.0.1:${port}`;
  const url = `http://${host}`;
  const gateway = await startChecked(proxy, { resource: url, ...options });
  const { hits } = gateway.upstream;
  const addresses = { 8081: checkUrl ?? gateway.checkUrl, 8080: gateway.url, 3000: gateway.upstream.url };
  const withAddresses = (text) => text.replace(/127\.0\.0\.1:(\d+)/g, (_, usual) => new URL(addresses[usual]).host);
  const run = { nginx: startNginx, caddy: startCaddy }[proxy](withAddresses, host, edit);
  await expect.poll(() => accepts(port).catch(() => run.stderr), { timeout: 20_000 }).toBe(true);

  return {
    ...gateway,
    url,
    run,
    sendDirect: gateway.send,
    send: (message) => send(url, message),
    async allows(message) {
      const before = hits.length;
      const response = await send(url, message);
      expect(response.status, response.text + run.stderr).toBe(200);
      expect(hits).toHaveLength(before + 1);
      return { ...hits.at(-1), response };
    },
    async refuses(message, status, reason) {
      const before = hits.length;
      const response = expectRefusal(await send(url, message), status, reason);
      expect([response.status, response.headers['content-type']]).toEqual([status, 'application/problem+json']);
      expect(hits).toHaveLength(before);
      return response;
    },
  };
}

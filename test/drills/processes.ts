import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ADMIN_TOKEN } from '../support/admin.js';
import { MAIN, startProcess } from '../support/cli.js';
import { folderWith } from '../support/files.js';
import { send } from '../support/gateway.js';
import { freePort } from '../support/servers.js';

export const eventually = (read, timeout = 20_000) => expect.poll(read, { timeout, interval: 100 });
export const jsonLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

/** An issuer or upstream, with the controls that the stores have. */
export async function startPeer(role, content = '') {
  const file = join(folderWith({ file: content }), 'file');
  const port = String(await freePort());
  let run;
  const peer = {
    url: `http://127.0.0.1:${port}`,
    hits: () => jsonLines(readFileSync(file, 'utf8').replace(/[^\n]*$/, '')),
    async start() {
      run = startProcess(process.execPath, [join(import.meta.dirname, 'peer.js'), role, port, file]);
      await run.printed(/ready/);
    },
    async stop() {
      run.child.kill('SIGKILL');
      await run.exited;
    },
    pause: () => run.child.kill('SIGSTOP'),
    resume: () => run.child.kill('SIGCONT'),
  };
  await peer.start();
  return peer;
}

/** `countersign serve`, which can be killed and started again on the same data. */
export async function startGatewayProcess(config, files, { logsOnDisk }) {
  const [host, adminHost] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const url = `http://${host}`;
  const settings = { resource: url, listen: host, admin: { listen: adminHost, token: ADMIN_TOKEN }, ...config };
  const dir = folderWith({ ...files, 'countersign.yaml': settings });
  const shell = `exec "$@"${logsOnDisk ? ' >>decisions.log 2>>notices.log' : ''}`;
  const command = [process.execPath, '--import', join(import.meta.dirname, 'clock.js'), MAIN, 'serve'];
  let run;
  const gateway = {
    url,
    dir,
    pid: () => run.child.pid,
    isAlive: () => run.child.exitCode === null && run.child.signalCode === null,
    notices: () => (logsOnDisk ? readFileSync(join(dir, 'notices.log'), 'utf8') : run.stderr),
    admin(method, target, body) {
      const headers = { authorization: `Bearer ${ADMIN_TOKEN}`, 'content-type': body && 'application/json' };
      return send(`http://${adminHost}`, { method, target, headers, body: body && JSON.stringify(body) });
    },
    /** Not through `admin`, which would take the lines for one JSON document. */
    async exported() {
      const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
      return (await fetch(`http://${adminHost}/v1/evidence/export?format=jsonl`, { headers })).text();
    },
    async start() {
      run = startProcess('sh', ['-c', shell, 'sh', ...command], { cwd: dir });
      const readiness = () => gateway.admin('GET', '/readyz').catch(() => ({ status: run.stderr }));
      await eventually(async () => (await readiness()).status).toBe(200);
    },
    async kill() {
      run.child.kill('SIGKILL');
      await run.exited;
    },
    async setClock(offsetMs) {
      writeFileSync(join(dir, 'clock'), String(offsetMs));
      const before = run.stderr.length;
      run.child.kill('SIGUSR2');
      await eventually(() => run.stderr.slice(before)).toContain(`clock offset ${offsetMs}.`);
    },
  };
  await gateway.start();
  return gateway;
}

import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startCli } from '../support/cli.js';
import { folderWith } from '../support/files.js';
import { ALLOW_ALL, send } from '../support/gateway.js';
import { freePort, startUpstream } from '../support/servers.js';

/** `countersign serve` as a process of its own, with an admin listener. */
export async function startServed(config, { files = {}, upstream: given } = {}) {
  const upstream = given ?? (await startUpstream());
  const [host, adminHost] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const routes = config.routes.map((route) => ({ upstream: upstream.url, ...route }));
  const settings = { resource: `http://${host}`, listen: host, admin: { listen: adminHost }, ...config, routes };
  const dir = folderWith({ 'allow.yaml': ALLOW_ALL, ...files, 'countersign.yaml': settings });
  const run = startCli(['serve'], { cwd: dir });
  await run.printed(config.workers ? /workers started/ : /listening/);
  return {
    ...{ run, dir, settings, upstream, url: `http://${host}` },
    admin: (target) => send(`http://${adminHost}`, { target }),
    count: (text) => run.stderr.split(text).length - 1,
  };
}

/** Replaces a file as an editor or a deployment tool does: by renaming a new one over it. */
export function replaceFile(dir, name, content) {
  writeFileSync(join(dir, `${name}.new`), typeof content === 'string' ? content : JSON.stringify(content));
  renameSync(join(dir, `${name}.new`), join(dir, name));
}

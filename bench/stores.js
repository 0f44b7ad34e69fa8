import { execFileSync } from 'node:child_process';
import { chownSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findProgram } from './machine.js';
import { freePort, startServer } from './processes.js';

const DEBIAN_POSTGRES = '/usr/lib/postgresql';
const NOBODY = 65534;

export async function startRedis({ dir, loadCore: core }) {
  const port = await freePort();
  const settings = [
    '--bind',
    '127.0.0.1',
    '--port',
    String(port),
    '--dir',
    dir,
    '--appendonly',
    'yes',
    '--maxmemory',
    '512mb',
  ];
  const server = await startServer({ core, command: [findProgram('redis-server'), ...settings], port, dir });
  return { ...server, address: `redis://127.0.0.1:${port}` };
}

/** With its usual durability. */
export async function startPostgres({ dir, loadCore: core }) {
  const [port, data] = [await freePort(), mkdtempSync(join(tmpdir(), 'countersign-bench-'))];
  process.on('exit', () => rmSync(data, { recursive: true, force: true, maxRetries: 5 }));
  const bin = join(DEBIAN_POSTGRES, readdirSync(DEBIAN_POSTGRES).at(-1), 'bin');
  // PostgreSQL refuses to run as root.
  const user = { cwd: data, ...(process.getuid() === 0 && { uid: NOBODY, gid: NOBODY }) };
  if (user.uid) chownSync(data, NOBODY, NOBODY);
  execFileSync(
    join(bin, 'initdb'),
    ['-D', data, '-U', 'bench', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
    user,
  );
  const command = [join(bin, 'postgres'), '-D', data, '-h', '127.0.0.1', '-p', String(port), '-k', ''];
  const server = await startServer({ core, command, port, dir, user });
  // It listens a moment before it takes queries.
  await sleep(1000);
  return { ...server, address: `postgres://bench@127.0.0.1:${port}/postgres` };
}

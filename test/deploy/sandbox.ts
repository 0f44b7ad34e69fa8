// Linux namespaces in place of a container engine, so that the shipped paths and ports are used as they are.
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { startProcess } from '../support/cli.js';
import { folderWith } from '../support/files.js';
import { run } from './image.js';

/** Stands for the pod's or container's own address: a listener on 127.0.0.1 does not answer here. */
export const OUTSIDE = '127.0.0.2';

const FETCH = `const [url, init] = JSON.parse(process.argv[1]);
fetch(url, init).then(
  async (answer) => ({ status: answer.status, reason: answer.headers.get('countersign-reason'), text: await answer.text() }),
  (error) => ({ status: error.cause.code }),
).then((result) => console.log(JSON.stringify(result)));`;

/** Backwards, since the gateway redacts a credential that comes back as it is. */
export const echoOf = (authorization) => [...authorization].reverse().join('');

const ECHO = `require('node:http')
  .createServer((request, response) => response.end([...(request.headers.authorization ?? '')].reverse().join('')))
  .listen(process.env.PORT, process.env.HOST, () => console.log('listening'));`;

/** A network with nothing but its own loopback, for the length of the current test. */
export async function startNetwork() {
  const holder = startProcess('unshare', ['--net', 'sh', '-c', 'ip link set lo up && echo ready && exec sleep 600']);
  await holder.printed(/^ready/);
  const enter = `--net=/proc/${holder.child.pid}/ns/net`;
  const start = (command, options) => {
    const started = startProcess('nsenter', [enter, ...command], { ...options, detached: true });
    // The whole group, since unshare leaves its child running.
    onTestFinished(() => {
      if (started.child.exitCode === null && started.child.signalCode === null) {
        process.kill(-started.child.pid, 'SIGKILL');
      }
    });
    return started;
  };
  return {
    start,
    run: (command, options) => run('nsenter', [enter, ...command], options),
    fetch: async (url, init) =>
      JSON.parse(await run('nsenter', [enter, process.execPath, '-e', FETCH, JSON.stringify([url, init])])),
    /** An API that answers with `echoOf` its Authorization header, at HOST and PORT. */
    startApp: (env) => start([process.execPath, '-e', ECHO], { env }).printed(/listening/),
  };
}

/** A folder that belongs to `owner`, as a new volume would. */
export async function volumeOf(owner) {
  const dir = folderWith();
  await run('chown', [owner, dir]);
  return dir;
}

/**
 * Runs a command as process 1 of the image, as its user, with a read-only root that has no shell and no /tmp. This
 * host's libraries stand in for the base image's. A mount is `{ source, target, readOnly }`.
 */
export function startContainer(network, image, options = {}) {
  const {
    command = [...image.entrypoint, ...image.cmd],
    mounts = [],
    env = {},
    hosts = [],
    user = image.user,
  } = options;
  const hostsFile = join(folderWith({ hosts: `127.0.0.1 localhost ${hosts.join(' ')}\n` }), 'hosts');
  const files = [
    { source: hostsFile, target: '/etc/hosts', readOnly: true },
    { source: '/dev/null', target: '/dev/null' },
  ];
  const folders = [...['/lib', '/lib64'].map((dir) => ({ source: dir, target: dir, readOnly: true })), ...mounts];
  for (const { target } of [...folders, { target: '/proc' }]) mkdirSync(join(image.root, target), { recursive: true });
  for (const path of files.map(({ target }) => join(image.root, target))) {
    mkdirSync(dirname(path), { recursive: true });
    if (!existsSync(path)) writeFileSync(path, '');
  }
  const script = [{ source: image.root, target: '/', readOnly: true }, ...files, ...folders].map(
    ({ source, target, readOnly }) => `mount --bind -o ${readOnly ? 'ro' : 'rw'} '${source}' '${image.root}${target}'`,
  );
  const [uid, gid] = user.split(':');
  const variables = Object.entries({ PATH: '/usr/local/bin', ...image.env, ...env }).map((pair) => pair.join('='));
  const started = network.start([
    ...['unshare', '--mount', 'sh', '-c', `${script.join(' && ')} && exec "$@"`, 'sh'],
    ...['env', '-i', ...variables, '/usr/bin/unshare', '--pid', '--fork', '--mount-proc'],
    ...[`--root=${image.root}`, `--wd=${image.workdir}`, `--setuid=${uid}`, `--setgid=${gid}`, ...command],
  ]);
  const { pid } = started.child;
  started.signal = (name) =>
    process.kill(Number.parseInt(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'), 10), name);
  return started;
}

/** Debian's Redis, run by the given command line. */
export async function startRedis(network, command) {
  await network.start(command, { cwd: folderWith() }).printed(/Ready to accept connections/);
}

/** Debian's PostgreSQL, set up from the variables that the official image reads. Gives a way to query it. */
export async function startPostgres(network, { POSTGRES_USER, POSTGRES_PASSWORD, POSTGRES_DB }) {
  const program = (name) => join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').at(-1), 'bin', name);
  const asPostgres = ['setpriv', '--reuid=postgres', '--regid=postgres', '--clear-groups'];
  const cwd = await volumeOf('postgres');
  writeFileSync(join(cwd, 'password'), POSTGRES_PASSWORD);
  chmodSync(join(cwd, 'password'), 0o644);
  const init = ['-D', 'data', '-U', POSTGRES_USER, '--pwfile=password', '--auth=scram-sha-256', '--no-sync'];
  await network.run([...asPostgres, program('initdb'), ...init], { cwd });
  // In namespaces of its own, so that its children and its shared memory end with it.
  const serve = [program('postgres'), '-D', 'data', '-k', '', '-c', 'dynamic_shared_memory_type=mmap'];
  network.start(['unshare', '--pid', '--ipc', '--fork', ...asPostgres, ...serve], { cwd });
  const env = { ...process.env, PGHOST: '127.0.0.1', PGUSER: POSTGRES_USER, PGPASSWORD: POSTGRES_PASSWORD };
  const query = (sql, database = POSTGRES_DB) => network.run([program('psql'), '-XAtc', sql, database], { env });
  await expect.poll(() => query('select 1', 'postgres'), { timeout: 20_000 }).toBe('1\n');
  await query(`create database ${POSTGRES_DB}`, 'postgres');
  return query;
}

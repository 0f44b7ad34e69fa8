import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, onTestFinished, vi } from 'vitest';
import { freePort } from './servers.js';

const DEBIAN_POSTGRES = '/usr/lib/postgresql';
const NOBODY = 65534;

function find(program, otherFolders = []) {
  const folder = [...process.env.PATH.split(delimiter), ...otherFolders].find((dir) => existsSync(join(dir, program)));
  if (!folder) console.warn(`Skipping the tests that need ${program}, which is not installed`);
  return folder;
}

const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES) : [];
const redisFolder = find('redis-server');
const postgresFolder = find(
  'initdb',
  versions.map((version) => join(DEBIAN_POSTGRES, version, 'bin')),
);

export const HAS_REDIS = redisFolder !== undefined;
export const HAS_POSTGRES = postgresFolder !== undefined;

/** A log that keeps its lines in `notices`. */
export function recordingLog() {
  const notices = [];
  const notice = (message, fields) => notices.push({ message, ...fields });
  return { notices, decision() {}, info: notice, warn: notice };
}

/** `stop` ends the server abruptly, `pause` makes it hang, and `remove` also deletes its folder. */
function controls({ launch, readyText, stopSignal, dir }) {
  let child;
  let paused = [];
  const signal = (pid, name) => {
    try {
      process.kill(pid, name);
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  };
  const server = {
    async start() {
      child = launch();
      let output = '';
      for (const stream of [child.stdout, child.stderr]) {
        stream.on('data', (chunk) => {
          output += chunk;
        });
      }
      const isReady = () => {
        if (!output.includes(readyText)) throw new Error(`The server has not started: ${output}`);
      };
      await vi.waitFor(isReady, { timeout: 20_000, interval: 20 });
    },
    pause() {
      child.kill('SIGSTOP');
      const children = readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8');
      paused = [child.pid, ...(children.match(/\d+/g) ?? []).map(Number)];
      for (const pid of paused) signal(pid, 'SIGSTOP');
    },
    resume() {
      for (const pid of paused.splice(0)) signal(pid, 'SIGCONT');
    },
    async stop() {
      if (!child || child.exitCode !== null || child.signalCode !== null) return;
      server.resume();
      child.kill(stopSignal);
      await once(child, 'exit');
    },
    async remove() {
      await server.stop();
      rmSync(dir, { recursive: true, force: true });
    },
  };
  return server;
}

/** A Redis on loopback for the current test. It saves nothing unless told to, so a restart finds it empty. */
export async function startRedis({ password, args = [] } = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'countersign-redis-'));
  const port = String(await freePort());
  const usual = ['--bind', '127.0.0.1', '--port', port, '--dir', dir, '--save', '', '--maxmemory', '64mb'];
  const launch = () =>
    spawn(join(redisFolder, 'redis-server'), [...usual, ...(password ? ['--requirepass', password] : []), ...args]);
  const server = controls({ launch, readyText: 'Ready to accept connections', stopSignal: 'SIGKILL', dir });
  onTestFinished(server.remove);
  await server.start();
  const env = { ...process.env, ...(password && { REDISCLI_AUTH: password }) };
  return {
    ...server,
    url: `redis://${password ? `:${encodeURIComponent(password)}@` : ''}127.0.0.1:${port}`,
    command: (...words) => execFileSync('redis-cli', ['-p', port, ...words], { env, encoding: 'utf8' }).trim(),
  };
}

/** initdb is slow, so where the run names a place for it, each worker keeps its first result to copy from. */
function makeCluster(dir, options) {
  const template = process.env.POSTGRES_TEMPLATE && `${process.env.POSTGRES_TEMPLATE}-${process.pid}`;
  const copy = (from, to) => execFileSync('cp', ['-a', `${from}/.`, to]);
  if (template && existsSync(template)) return copy(template, dir);
  const creation = ['-D', dir, '-U', 'countersign', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'];
  execFileSync(join(postgresFolder, 'initdb'), creation, options);
  if (template) copy(dir, template);
}

/** A PostgreSQL on loopback for the current test, or until `cleanUp` runs what it is given. */
export async function startPostgres(cleanUp = onTestFinished) {
  const dir = mkdtempSync(join(tmpdir(), 'countersign-postgres-'));
  // PostgreSQL refuses to run as root.
  const options = { cwd: dir, ...(process.getuid() === 0 && { uid: NOBODY, gid: NOBODY }) };
  if (options.uid) chownSync(dir, NOBODY, NOBODY);
  const port = String(await freePort());
  const settings = ['-D', dir, '-h', '127.0.0.1', '-p', port, '-k', '', '-F', '-c', 'shared_buffers=16MB'];
  const launch = () => spawn(join(postgresFolder, 'postgres'), settings, options);
  const server = controls({ launch, readyText: 'ready to accept connections', stopSignal: 'SIGQUIT', dir });
  cleanUp(server.remove);
  makeCluster(dir, options);
  await server.start();
  const urlOf = (name) => `postgres://countersign@127.0.0.1:${port}/${name}`;
  return {
    ...server,
    url: urlOf('postgres'),
    /** The URL of an empty database. */
    async newDatabase() {
      const name = `test_${randomUUID().replaceAll('-', '')}`;
      await queryPostgres(urlOf('postgres'), `create database ${name}`);
      return urlOf(name);
    },
  };
}

/** One PostgreSQL for all the tests of a file, since making one takes a second or two. */
export function postgresForFile() {
  const server = {};
  const cleanUps = [];
  beforeAll(async () => {
    if (HAS_POSTGRES) Object.assign(server, await startPostgres((cleanUp) => cleanUps.push(cleanUp)));
  });
  afterAll(() => cleanUps[0]?.());
  return server;
}

export async function queryPostgres(url, sql) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rows;
}

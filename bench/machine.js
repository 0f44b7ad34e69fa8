import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { delimiter, join } from 'node:path';

const DEBIAN_PACKAGES = {
  wrk: 'wrk',
  nginx: 'nginx-light',
  taskset: 'util-linux',
  haproxy: 'haproxy',
  'redis-server': 'redis-server',
  pg_ctlcluster: 'postgresql',
};

/** Debian keeps servers in /usr/sbin, which only root has on PATH. */
export function findProgram(name) {
  const dirs = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return dirs.map((dir) => join(dir, name)).find((file) => existsSync(file));
}

export function requirePrograms() {
  if (process.platform !== 'linux') throw new Error('The benchmark needs Linux, to pin each process to a core.');
  const missing = Object.keys(DEBIAN_PACKAGES).filter((name) => !findProgram(name));
  if (missing.length === 0) return;
  const packages = missing.map((name) => DEBIAN_PACKAGES[name]).join(' ');
  throw new Error(`Not found: ${missing.join(', ')}. On Debian or Ubuntu, run: sudo apt-get install ${packages}`);
}

/** The first and last that we may use: neighbouring numbers can be two threads of one core. */
export function chooseCores() {
  const allowed = /^Cpus_allowed_list:\s*(.*)$/m.exec(readFileSync('/proc/self/status', 'utf8'))[1].split(/[,-]/);
  if (allowed.length < 2) throw new Error('The benchmark needs two cores.');
  return { load: allowed[0], contender: allowed.at(-1) };
}

/** User and system time, of all its threads. */
export function cpuSecondsOf(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
  const ticksPerSecond = Number(execFileSync('getconf', ['CLK_TCK'], { encoding: 'utf8' }));
  return (Number(fields[11]) + Number(fields[12])) / ticksPerSecond;
}

/** Resident memory, now and at its most. */
export function megabytesOf(pid) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const [now, peak] = ['VmRSS', 'VmHWM'].map(
    (name) => (Number(new RegExp(`${name}:\\s*(\\d+)`).exec(status)[1]) * 1024) / 1e6,
  );
  return { now, peak };
}

export function describeMachine() {
  return `${cpus()[0].model}, Node ${process.versions.node}`;
}

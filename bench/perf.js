import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { spawnPinned } from './processes.js';

/** Has Node name its compiled code for perf. */
export const PERF_FLAGS = ['--perf-basic-prof', '--no-logfile-per-isolate', '--logfile=/dev/null'];

async function perf(core, ...args) {
  const child = spawnPinned(core, ['perf', ...args], ['ignore', 'pipe', 'inherit']);
  const [output, [code]] = await Promise.all([text(child.stdout), once(child, 'close')]);
  if (code !== 0) throw new Error(`perf ${args[0]} failed. It needs root, or kernel.perf_event_paranoid below 2.`);
  return output;
}

/** Samples all the threads of a process, in the kernel too. */
export function record(pid, { core, file, seconds }) {
  return perf(
    core,
    'record',
    '-q',
    '-g',
    '-e',
    'cpu-clock',
    '-F',
    '997',
    '-o',
    file,
    '-p',
    pid,
    '--',
    'sleep',
    seconds,
  );
}

/** Each sample's thread, and its frames from the innermost out. */
export async function readSamples(pid, { core, file }) {
  const nameAt = compiledNames(pid);
  const samples = (await perf(core, 'script', '-i', file, '-F', 'tid,ip,sym,dso')).trim().split('\n\n');
  return samples.map((sample) => {
    const [thread, ...lines] = sample.split('\n');
    const frames = lines.map((line) => {
      const [, address, symbol, library] = /^\s*(\w+) (.*) \((.*)\)$/.exec(line);
      return library.endsWith('.map') ? nameAt(Number.parseInt(address, 16)) : `${library} ${symbol}`;
    });
    return { thread: Number(thread), frames };
  });
}

export function removeNames(pid) {
  rmSync(`/tmp/perf-${pid}.map`, { force: true });
}

/** V8 uses an address again for other code, and perf may then give the earlier name. */
function compiledNames(pid) {
  const byPage = new Map();
  const pageOf = (address) => Math.floor(address / 4096);
  for (const [, start, size, name] of readFileSync(`/tmp/perf-${pid}.map`, 'utf8').matchAll(/^(\w+) (\w+) (.*)$/gm)) {
    const from = Number.parseInt(start, 16);
    const code = { from, to: from + Number.parseInt(size, 16), name };
    for (let page = pageOf(from); page <= pageOf(code.to); page++) {
      if (!byPage.has(page)) byPage.set(page, []);
      byPage.get(page).push(code);
    }
  }
  return (address) =>
    byPage.get(pageOf(address))?.findLast(({ from, to }) => from <= address && address < to)?.name ?? '';
}

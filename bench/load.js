import { once } from 'node:events';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { cpuSecondsOf, megabytesOf } from './machine.js';
import { spawnPinned } from './processes.js';

export const CONNECTIONS = 32;

/** Sends a pool's requests to a contender for some seconds, as fast as it answers or at about `perSecond`. Throws unless every answer is a 200. */
export async function applyLoad({ name, url, pid }, { core, pool, seconds, perSecond }) {
  const script = join(import.meta.dirname, 'pool.lua');
  const pause = perSecond ? [String((CONNECTIONS * 1000) / perSecond)] : [];
  const command = [
    'wrk',
    '-t1',
    `-c${CONNECTIONS}`,
    `-d${seconds}s`,
    '--timeout=5s',
    '-s',
    script,
    url,
    '--',
    pool,
    ...pause,
  ];
  const cpuBefore = cpuSecondsOf(pid);
  const wrk = spawnPinned(core, command, ['ignore', 'pipe', 'inherit']);
  const [output, [code]] = await Promise.all([text(wrk.stdout), once(wrk, 'close')]);
  if (code !== 0) throw new Error(`wrk failed against ${name}.\n${output}`);

  const outcome = JSON.parse(output.trim().split('\n').at(-1));
  const fault = faultIn(outcome);
  if (fault) throw new Error(`${name}: ${fault}`);
  const { answered, p50Ms, p99Ms } = outcome;
  const cpuSeconds = cpuSecondsOf(pid) - cpuBefore;
  return {
    answered,
    p50Ms,
    p99Ms,
    megabytes: megabytesOf(pid).peak,
    rate: answered / outcome.seconds,
    cpuMicros: (cpuSeconds / answered) * 1e6,
    coreShare: cpuSeconds / outcome.seconds,
  };
}

function faultIn({ answered, ranOut, notOk, firstNotOk, socketErrors }) {
  if (notOk > 0 && !ranOut) return `${notOk} of ${answered} answers were not 200. The first: ${firstNotOk}`;
  if (ranOut)
    return `the signed requests ran out after ${answered} answers, ${notOk} of them not 200. Raise --max-rate.`;
  if (socketErrors > 0) return `${socketErrors} requests timed out or lost their connection.`;
  return answered === 0 ? 'nothing was answered.' : undefined;
}

// Where the time of a signed GET goes, in the gateway and in the proxy that only verifies.
import { join } from 'node:path';
import { applyLoad } from './load.js';
import { describeMachine, findProgram } from './machine.js';
import { startFloor } from './peers.js';
import { PERF_FLAGS, readSamples, record, removeNames } from './perf.js';
import { writePool } from './pool.js';
import { median } from './report.js';
import { openRig } from './rig.js';
import { startSigned } from './rows/signed.js';

const [WARM_UP_REQUESTS, ROUNDS, SECONDS, MAX_RATE] = [80_000, 5, 3, 12_000];

const SQLITE = 'Evidence: the SQLite thread';
const COLLECTING = 'Collecting garbage, and compiling';
const NODE = '`node:http`, streams, timers and promises';

/** A sample of the main thread belongs to the first of its frames that one of these matches. */
const PARTS = [
  ['The Ed25519 verification', /sodium-native/],
  ['The kernel: sockets, and the log and journal files', /^\[kernel/],
  [NODE, /node:(_http|net|events|timers|internal\/(stream|timers|process))/],
  ['`undici`', /undici\/|wasm/],
  [COLLECTING, /Heap::CollectGarbage|IncrementalMarking::|Sweeper::/],
  ['Signature headers, the token and its revocation', /dist\/(httpsig|callers|keys|revocations)\/|undici-sodium/],
  ['Replay', /dist\/store\/memory/],
  ['Route, bundle and policy', /dist\/(policy|bundles|routing)\/|dist\/gateway\/(?!recording)/],
  [
    'Evidence: redacting, writing and chaining the event',
    /dist\/(evidence\/|store\/|gateway\/recording\/(?!decision-log))/,
  ],
  [SQLITE, /(?!)/],
  ['The decision log', /dist\/(gateway\/recording\/decision-log|server\/(log|line-output))/],
  ['Framing, headers, masking, timeouts and metrics', /dist\/(server|upstream)\/|prom-client/],
];

function shares(samples, mainThread) {
  const inSqlite = samples.find(({ frames }) => frames.some((frame) => frame.includes('@libsql')))?.thread;
  const partOf = ({ thread, frames }) => {
    if (thread !== mainThread) return thread === inSqlite ? SQLITE : COLLECTING;
    const parts = frames.map((frame) => PARTS.find(([, pattern]) => pattern.test(frame))?.[0]);
    return parts.find(Boolean) ?? NODE;
  };
  const found = new Map(PARTS.map(([name]) => [name, 0]));
  for (const part of samples.map(partOf)) found.set(part, found.get(part) + 1 / samples.length);
  return found;
}

if (!findProgram('perf')) throw new Error('Not found: perf. On Debian, run: sudo apt-get install linux-perf');
const { rigFor, stop } = await openRig();
const rig = { ...rigFor(), nodeFlags: PERF_FLAGS };
const { gateway, request } = await startSigned(rig);
const contenders = [gateway, await startFloor(rig)].map((contender) => ({ ...contender, rounds: [] }));
const [pool, file, core] = [join(rig.dir, 'pool'), join(rig.dir, 'perf.data'), rig.loadCore];

for (const contender of contenders) {
  for (let answered = 0; answered < WARM_UP_REQUESTS; ) {
    writePool(pool, MAX_RATE * SECONDS, request);
    answered += (await applyLoad(contender, { core, pool, seconds: SECONDS })).answered;
  }
}
for (let round = 0; round < ROUNDS; round++) {
  writePool(pool, MAX_RATE * SECONDS, request);
  for (const contender of contenders) {
    const how = { core, pool, file, seconds: SECONDS };
    const [, { cpuMicros }] = await Promise.all([record(contender.pid, how), applyLoad(contender, how)]);
    const found = shares(await readSamples(contender.pid, how), contender.pid);
    const micros = [...found].map(([part, share]) => [part, share * cpuMicros]);
    contender.rounds.push({ ...Object.fromEntries(micros), All: cpuMicros });
  }
}
for (const contender of contenders) {
  await contender.stop();
  removeNames(contender.pid);
}
await stop();

console.log(`| µs a request | ${contenders.map(({ name }) => name).join(' | ')} |\n|---|---|---|`);
for (const part of [...PARTS.map(([name]) => name), 'All']) {
  console.log(`| ${part} | ${contenders.map(({ rounds }) => median(rounds, part).toFixed(1)).join(' | ')} |`);
}
console.log(`\n${describeMachine()}, medians of ${ROUNDS} × ${SECONDS} s.`);

// What a sidecar costs besides its rate: start-up, added latency, a large download, and memory over a soak.
import { once } from 'node:events';
import { get } from 'node:http';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { applyLoad } from './load.js';
import { describeMachine, megabytesOf } from './machine.js';
import { startFloor } from './peers.js';
import { writePool } from './pool.js';
import { keepAwake } from './processes.js';
import { median } from './report.js';
import { openRig } from './rig.js';
import { startSigned } from './rows/signed.js';
import { DOWNLOAD_BYTES } from './upstream.js';

const { minutes } = parseArgs({ options: { minutes: { type: 'string', default: '10' } } }).values;
const MAX_RATE = 12_000;
const misses = [];

function report(line, holds) {
  console.log(line);
  if (!holds) misses.push(line);
}

const { rigFor, stop } = await openRig();
const starts = [];
for (let round = 0; round < 5; round++) {
  const { gateway } = await startSigned(rigFor());
  starts.push(gateway);
  await gateway.stop();
}
const startMs = median(starts, 'startMs');
report(`Ready ${Math.round(startMs)} ms after its start, on one core.`, startMs < 1000);

const rig = rigFor();
const { gateway, request } = await startSigned(rig);
const pool = join(rig.dir, 'pool');
function load(contender, seconds, { perSecond, make = request } = {}) {
  writePool(pool, (2 * perSecond || MAX_RATE) * seconds, make);
  return applyLoad(contender, { core: rig.loadCore, pool, seconds, perSecond });
}

for (let round = 0; round < 2; round++) await load(gateway, 10);
const direct = (index) => ({
  method: 'GET',
  path: `/${index}`,
  headers: { Host: 'upstream', Authorization: rig.upstream.authorization },
});
const floor = await startFloor(rig);
await load(floor, 5);
const wakers = [rig.core, rig.loadCore].map(keepAwake);
const paced = { gateway: [], floor: [], direct: [] };
for (let round = 0; round < 7; round++) {
  paced.direct.push(await load(rig.upstream, 3, { perSecond: 1000, make: direct }));
  paced.floor.push(await load(floor, 3, { perSecond: 1000 }));
  paced.gateway.push(await load(gateway, 5, { perSecond: 1000 }));
}
for (const waker of wakers) waker.kill();
await floor.stop();
const added = (samples, figure) => median(samples, figure) - median(paced.direct, figure);
const adds = (samples) =>
  `adds ${added(samples, 'p50Ms').toFixed(2)} ms at the median, and ${added(samples, 'p99Ms').toFixed(2)} ms at p99`;
report(
  `At ${Math.round(median(paced.gateway, 'rate'))} requests/s it ${adds(paced.gateway)}. ${floor.name} ${adds(paced.floor)}.`,
  added(paced.gateway, 'p99Ms') < 2,
);

const before = megabytesOf(gateway.pid).now;
const { path, headers } = request('download');
const [response] = await once(get(gateway.url + path, { headers }), 'response');
let [bytes, most] = [0, before];
const watch = setInterval(() => {
  most = Math.max(most, megabytesOf(gateway.pid).now);
}, 20);
for await (const chunk of response) bytes += chunk.length;
clearInterval(watch);
report(
  `A download of ${bytes / 2 ** 30} GiB takes it from ${Math.round(before)} MB to ${Math.round(most)} MB at most.`,
  bytes === DOWNLOAD_BYTES && most - before < 64,
);

const soak = [];
for (const end = Date.now() + Number(minutes) * 60_000; Date.now() < end; ) {
  soak.push({ ...(await load(gateway, 15)), megabytes: megabytesOf(gateway.pid).now });
  console.error(`${Math.round(soak.at(-1).rate)} requests/s, ${Math.round(soak.at(-1).megabytes)} MB`);
}
if (soak.length > 0) {
  // The replay window fills in the first minute, so growth is counted from the second quarter.
  const quarter = Math.ceil(soak.length / 4);
  const [early, late] = [soak.slice(quarter, 2 * quarter), soak.slice(-quarter)].map((part) =>
    median(part, 'megabytes'),
  );
  const { peak } = megabytesOf(gateway.pid);
  const answered = soak.reduce((sum, sample) => sum + sample.answered, 0).toLocaleString('en-US');
  report(
    `Over ${minutes} minutes and ${answered} requests: ${Math.round(early)} MB in the second quarter, and ${Math.round(late)} MB in the last. Its peak was ${Math.round(peak)} MB.`,
    peak < 150 && late < 1.1 * early,
  );
}
await gateway.stop();
await stop();
console.log(describeMachine());
if (misses.length > 0) console.error(`Short of the target:\n${misses.join('\n')}`);
process.exitCode = misses.length > 0 ? 1 : 0;

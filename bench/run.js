import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { CONNECTIONS } from './load.js';
import { chooseCores, describeMachine, requirePrograms } from './machine.js';
import { measureRow } from './measure.js';
import { markdownTable, summarise } from './report.js';
import { signedGet } from './rows/signed-get.js';
import { startUpstream } from './upstream.js';

const ROWS = [signedGet];

/** Signing a round and playing it to each contender has to fit in a signature's minute. */
const MAX_SECONDS = 15;

const upTo = (most) => (text) => {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${most}.`);
};

async function bench(options) {
  requirePrograms();
  const cores = chooseCores();
  const scratch = mkdtempSync(join(tmpdir(), 'countersign-bench-'));
  process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(128 + constants.signals[signal]));

  const upstream = await startUpstream(scratch, cores.load);
  const lines = [];
  for (const row of ROWS) {
    const rig = { dir: mkdtempSync(join(scratch, 'row-')), core: cores.contender, upstream, profile: options.profile };
    lines.push(...summarise(row.work, await measureRow(row, rig, { ...options, loadCore: cores.load })));
  }
  await upstream.stop();

  const method = `${CONNECTIONS} connections, medians of ${options.rounds} × ${options.seconds} s`;
  console.log(`\n${markdownTable(lines)}\n\n${describeMachine()}, ${method}.`);
  const misses = lines.flatMap(({ miss }) => miss ?? []);
  if (misses.length > 0 && !options.profile) throw new Error(misses.join('\n'));
}

await new Command('npm run bench --')
  .description('measure the built gateway beside its peers')
  .option('--seconds <n>', 'the length of each measurement', upTo(MAX_SECONDS), 8)
  .option('--rounds <n>', 'measurements of each server', upTo(25), 3)
  .option('--warmup <n>', 'seconds of load on each server before measuring', upTo(MAX_SECONDS), 12)
  .option('--max-rate <n>', 'requests to sign for each second of load', upTo(100_000), 12_000)
  .option('--profile <file>', "write the gateway's CPU profile, and hold it to no target", (file) => resolve(file))
  .action(bench)
  .parseAsync()
  .catch((error) => {
    console.error(error.message);
    process.exit(1);
  });

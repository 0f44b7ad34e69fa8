import { Argument, Command, InvalidArgumentError } from 'commander';
import { CONNECTIONS } from './load.js';
import { describeMachine } from './machine.js';
import { measureRow } from './measure.js';
import { markdownTable, summarise } from './report.js';
import { openRig } from './rig.js';
import { bearer } from './rows/bearer.js';
import { fleet, forwardAuth, mcp } from './rows/deployments.js';
import { scale } from './rows/scale.js';
import { signedGet, signedPost } from './rows/signed.js';

const ROWS = [signedGet, bearer, signedPost, mcp, forwardAuth, fleet, scale];

/** Signing a round and playing it to each contender has to fit in a signature's minute. */
const MAX_SECONDS = 15;

const upTo = (most) => (text) => {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${most}.`);
};

async function bench(names, options) {
  const { rigFor, stop } = await openRig();
  const lines = [];
  for (const row of ROWS.filter(({ name }) => names.length === 0 || names.includes(name))) {
    lines.push(...summarise(row, await measureRow(row, rigFor(), options)));
  }
  await stop();

  const method = `${CONNECTIONS} connections, medians of ${options.rounds} × ${options.seconds} s`;
  console.log(`\n${markdownTable(lines)}\n\n${describeMachine()}, ${method}.`);
  const misses = lines.flatMap(({ miss }) => miss ?? []);
  if (misses.length > 0) throw new Error(misses.join('\n'));
}

await new Command('npm run bench --')
  .description('measure the built gateway beside its peers')
  .addArgument(new Argument('[rows...]', 'all when absent').choices(ROWS.map(({ name }) => name)))
  .option('--seconds <n>', 'the length of each measurement', upTo(MAX_SECONDS), 5)
  .option('--rounds <n>', 'measurements of each server', upTo(25), 3)
  .option('--warmup <n>', 'seconds of load on each server before measuring', upTo(MAX_SECONDS), 12)
  .option('--max-rate <n>', 'requests to sign for each second of load', upTo(100_000), 16_000)
  .action(bench)
  .parseAsync()
  .catch((error) => {
    console.error(error.message);
    process.exit(1);
  });

import { join } from 'node:path';
import { applyLoad } from './load.js';
import { writePool } from './pool.js';

/**
 * Warms up and measures the contenders of a row in turn, and gives each with its samples, the gateway first.
 *
 * A row's `start(rig)` gives `request(index)`, the running `gateway`, and its running `peers`. A peer's `target` is
 * how many times its rate the gateway has to reach.
 */
export async function measureRow(row, rig, { loadCore, warmup, seconds, rounds, maxRate }) {
  const { request, gateway, peers } = await row.start(rig);
  const contenders = [gateway, ...peers].map((contender) => ({ ...contender, samples: [] }));
  const pool = join(rig.dir, 'pool');

  async function playRound(label, order, duration) {
    // Signed anew for each round, since a signature is good for a minute and for one use.
    writePool(pool, maxRate * duration, request);
    for (const contender of order) {
      const sample = await applyLoad(contender, { core: loadCore, pool, seconds: duration });
      contender.samples.push(sample);
      console.error(`${label}: ${Math.round(sample.rate)} requests/s, ${contender.name}`);
    }
  }

  await playRound('Warm-up', contenders, warmup);
  for (let round = 1; round <= rounds; round += 1) {
    await playRound(`Round ${round}`, round % 2 === 1 ? contenders : contenders.toReversed(), seconds);
  }
  for (const { stop, audit, samples } of contenders) {
    await stop();
    await audit?.(samples.reduce((sum, { answered }) => sum + answered, 0));
  }
  return contenders.map(({ name, target, samples: [_warmUp, ...samples] }) => ({ name, target, samples }));
}

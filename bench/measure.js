import { join } from 'node:path';
import { applyLoad } from './load.js';
import { writePool } from './pool.js';

const answeredIn = (samples) => samples.reduce((sum, { answered }) => sum + answered, 0);

/**
 * Warms up and measures the contenders of a row in turn, and gives each with its samples, the gateway first.
 *
 * A row's `start(rig)` gives `request(index)`, the running `gateway`, and its running `peers`. A peer's `target` is
 * how many times its rate the gateway has to reach. Contenders that have callers of their own each have a `request`.
 */
export async function measureRow(row, rig, { warmup, seconds, rounds, maxRate }) {
  const { request, gateway, peers, helpers = [] } = await row.start(rig);
  const contenders = [gateway, ...peers].map((contender) => ({ ...contender, samples: [] }));
  const pool = join(rig.dir, 'pool');

  async function playRound(label, order, duration) {
    // Signed anew for each round, since a signature is good for a minute and for one use.
    if (request) writePool(pool, maxRate * duration, request);
    for (const contender of order) {
      // It goes on from the last that was sent, so that no caller is passed over and then first seen in a measurement.
      const sent = answeredIn(contender.samples);
      if (contender.request) writePool(pool, maxRate * duration, (index) => contender.request(sent + index));
      const sample = await applyLoad(contender, { core: rig.loadCore, pool, seconds: duration });
      contender.samples.push(sample);
      console.error(`${label}: ${Math.round(sample.rate)} requests/s, ${contender.name}`);
    }
  }

  const isCold = ({ samples, warmUpRequests = 1 }) => answeredIn(samples) < warmUpRequests;
  while (contenders.some(isCold)) await playRound('Warm-up', contenders.filter(isCold), warmup);
  for (let round = 1; round <= rounds; round += 1) {
    await playRound(`Round ${round}`, round % 2 === 1 ? contenders : contenders.toReversed(), seconds);
  }
  for (const { stop, audit, samples } of contenders) {
    await stop();
    await audit?.(answeredIn(samples));
  }
  for (const { stop } of helpers) await stop();
  return contenders.map(({ name, target, samples }) => ({ name, target, samples: samples.slice(-rounds) }));
}

import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { fillEvidence } from '../stored-events.js';
import { probe, startSigned } from './signed.js';

async function startAt(rig, size) {
  const dir = mkdtempSync(join(rig.dir, 'size-'));
  await fillEvidence(join(dir, 'data'), 100 * size);
  const { request, gateway } = await startSigned(
    { ...rig, dir },
    { agentCount: 10 * size, ruleCount: size, routeCount: size },
  );
  // Enough for each caller of the larger to be seen before anything is measured, and for both to be equally warm.
  return { ...gateway, request, warmUpRequests: 100_000, name: `${size.toLocaleString('en-US')} routes and rules` };
}

export const scale = {
  name: 'scale',
  work: 'Signed GET at scale',
  async start(rig) {
    const [small, large] = [await startAt(rig, 1000), await startAt({ ...rig }, 10_000)];
    for (const gateway of [small, large]) await probe({ request: gateway.request, gateway, peers: [] });
    return { gateway: large, peers: [{ ...small, target: 1 / 1.3 }] };
  },
};

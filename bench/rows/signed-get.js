import { join } from 'node:path';
import { makeAgents, RESOURCE, signGet } from '../agents.js';
import { startGateway } from '../gateway.js';
import { expectStatus } from '../probe.js';
import { freePort, startServer } from '../processes.js';

const AGENT_COUNT = 1000;
const ROUTE = { id: 'orders', path: '/v1/orders/{id}', methods: ['GET'], accept: ['aauth-agent'] };

export const signedGet = {
  work: 'Signed GET with an agent token',

  async start(rig) {
    const { agents, jwks } = makeAgents(AGENT_COUNT);
    const request = (index) => signGet(agents[index % AGENT_COUNT], `/v1/orders/ord_${index}`);
    const gateway = await startGateway(rig, { jwks, route: ROUTE });
    const baseline = await startBaseline(rig);

    const sound = request(0);
    for (const contender of [gateway, baseline]) {
      await expectStatus(contender, 'an altered request', { ...sound, path: '/v1/orders/other' }, 401);
      await expectStatus(contender, 'a sound request', sound, 200);
    }
    await expectStatus(gateway, 'a replay', sound, 401);
    await expectStatus(gateway, "another issuer key's token", signGet(makeAgents(1).agents[0], sound.path), 401);

    return { request, gateway, peers: [{ ...baseline, target: 2 }] };
  },
};

async function startBaseline({ dir, core, upstream: { url, authorization } }) {
  const port = await freePort();
  const settings = { port, authority: new URL(RESOURCE).host, upstream: url, authorization };
  const command = [process.execPath, join(import.meta.dirname, '../peers/httpsig-proxy.js'), JSON.stringify(settings)];
  return { ...(await startServer({ core, command, port, dir })), name: '`@hellocoop/httpsig` + `http-proxy`' };
}

import { makeAgents, signRequest } from '../agents.js';
import { startGateway } from '../gateway.js';
import { startBaseline, startFloor } from '../peers.js';
import { expectStatus } from '../probe.js';

export const ORDERS = { id: 'orders', path: '/v1/orders/{id}', methods: ['GET', 'POST'], accept: ['aauth-agent'] };

/** A gateway for 1,000 agents, and a way to sign their requests. `bodyOf` makes them POSTs. */
export async function startSigned(rig, { bodyOf, agentCount = 1000, ...settings } = {}) {
  const { agents, jwks } = makeAgents(agentCount);
  const request = (index) =>
    signRequest(agents[(Number(index) || 0) % agentCount], `/v1/orders/ord_${index}`, bodyOf?.(index));
  return { request, gateway: await startGateway(rig, { jwks, route: ORDERS, ...settings }) };
}

/** Shows that each contender makes the checks that it is credited with. */
export async function probe({ request, gateway, peers }) {
  const sound = request(0);
  for (const contender of [gateway, ...peers]) {
    await expectStatus(contender, 'an altered request', { ...sound, path: '/v1/orders/other' }, 401);
    if (sound.body)
      await expectStatus(contender, 'an altered body', { ...sound, body: sound.body.replace('x', 'y') }, 401);
    await expectStatus(contender, 'a sound request', sound, 200);
  }
  await expectStatus(gateway, 'a replay', sound, 401);
  await expectStatus(gateway, "another issuer key's token", signRequest(makeAgents(1).agents[0], sound.path), 401);
  return { request, gateway, peers };
}

export const signedGet = {
  name: 'get',
  work: 'Signed GET',
  maxMegabytes: 150,
  start: async (rig) =>
    probe({
      ...(await startSigned(rig)),
      peers: [
        { ...(await startBaseline(rig)), target: 2.6 },
        { ...(await startFloor(rig)), target: 0.7 },
      ],
    }),
};

const kilobyte = (index) => JSON.stringify({ amount: index, currency: 'usd', note: 'x'.repeat(980) });

export const signedPost = {
  name: 'post',
  work: 'Signed 1 KB POST',
  maxMegabytes: 150,
  start: async (rig) =>
    probe({
      ...(await startSigned(rig, { bodyOf: kilobyte })),
      peers: [{ ...(await startBaseline(rig)), target: 1.5 }],
    }),
};

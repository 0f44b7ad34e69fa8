import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeAgents, signRequest } from '../agents.js';
import { startGateway } from '../gateway.js';
import { expectStatus } from '../probe.js';
import { freePort } from '../processes.js';
import { startPostgres, startRedis } from '../stores.js';
import { startNginx } from '../upstream.js';
import { ORDERS, probe, startSigned } from './signed.js';

const shipped = (name) => readFileSync(join(import.meta.dirname, '../../deploy/nginx', name), 'utf8');

export const mcp = {
  name: 'mcp',
  work: 'MCP `tools/call`',
  async start(rig) {
    const { agents, jwks } = makeAgents(1000);
    const gateway = await startGateway(rig, { jwks, route: { ...ORDERS, path: '/mcp', mcp: {} } });
    const request = (id) => {
      const message = { jsonrpc: '2.0', id, method: 'tools/call', params: { name: 'get_order', arguments: { id } } };
      return signRequest(agents[id % agents.length], '/mcp', JSON.stringify(message));
    };
    const sound = request(0);
    for (const status of [200, 401]) await expectStatus(gateway, 'one call, sent twice,', sound, status);
    return { request, gateway, peers: [] };
  },
};

export const forwardAuth = {
  name: 'forward-auth',
  work: 'Signed GET, forward-auth through nginx',
  async start(rig) {
    const [listen, port] = [`127.0.0.1:${await freePort()}`, await freePort()];
    const { request, gateway } = await startSigned(rig, { config: { forward_auth: { listen, proxy: 'nginx' } } });
    writeFileSync(join(rig.dir, 'countersign-guard.conf'), shipped('countersign-guard.conf'));
    const site = shipped('countersign.conf')
      .replace('127.0.0.1:8081', listen)
      .replace('127.0.0.1:8080', new URL(gateway.url).host)
      .replace('127.0.0.1:3000', new URL(rig.upstream.url).host)
      .replace('listen 80;', `listen 127.0.0.1:${port};`);
    const nginx = await startNginx({ dir: rig.dir, core: rig.loadCore, port }, site);
    return { ...(await probe({ request, gateway: { ...gateway, url: nginx.url }, peers: [] })), helpers: [nginx] };
  },
};

export const fleet = {
  name: 'fleet',
  work: 'Signed GET, Redis and PostgreSQL',
  async start(rig) {
    const [redis, postgres] = [await startRedis(rig), await startPostgres(rig)];
    const signed = await startSigned(rig, { config: { store: { redis: redis.address, postgres: postgres.address } } });
    // A new Redis cannot vouch for signatures of the second in which it was first seen.
    await new Promise((resolve) => setTimeout(resolve, 2000));
    return { ...(await probe({ ...signed, peers: [] })), helpers: [redis, postgres] };
  },
};

import { startGateway } from '../support/gateway.js';
import { startUpstream } from '../support/servers.js';

export const RESOURCE = 'https://api.example';

/** Gives a function that starts one more replica, with a data folder of its own, before one upstream. */
export async function fleetOf(config, options = {}) {
  const upstream = await startUpstream();
  const settings = { resource: RESOURCE, routes: [{ path: '/**', accept: ['key'] }], ...config };
  return (more = {}) => startGateway(settings, { upstream, ...options, ...more });
}

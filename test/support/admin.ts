import { send, startGateway } from './gateway.js';
import { freePort } from './servers.js';

export const ADMIN_TOKEN = 'the-admin-token';

/** A gateway with an admin listener. `admin(method, path, body)` calls its API, as the holder of `key` if given. */
export async function startAdministered(config, options) {
  const listen = `127.0.0.1:${await freePort()}`;
  const gateway = await startGateway({ ...config, admin: { listen, token: ADMIN_TOKEN, ...config.admin } }, options);
  const adminUrl = `http://${listen}`;
  const admin = (method, target, body, key = ADMIN_TOKEN) => {
    const headers = { authorization: `Bearer ${key}`, 'content-type': body && 'application/json' };
    return send(adminUrl, { method, target, headers, body: body && JSON.stringify(body) });
  };
  return Object.assign(gateway, { admin, adminUrl });
}

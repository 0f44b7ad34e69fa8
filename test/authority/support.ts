import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { startAdministered } from '../support/admin.js';
import { makeKey } from '../support/signing.js';

export const ROUTES = [
  { id: 'orders', path: '/orders', accept: ['passport'], scopes: ['read'] },
  {
    id: 'refunds',
    path: '/refunds',
    accept: ['passport'],
    scopes: ['write'],
    policy: 'allow.yaml',
    inject: [{ header: 'X-Key', value: 'k' }],
  },
  { id: 'whoami', path: '/whoami', accept: ['aauth-agent'] },
];

export const claimsOf = (token) => JSON.parse(Buffer.from(token.split('.')[1], 'base64url'));

/** A holder is `{ key, token }`; without a token it signs with the bare key. Methods that make one assert success. */
export async function startAuthority(config = {}, options = {}) {
  const gateway = await startAdministered({ authority: {}, routes: ROUTES, ...config }, options);
  const signedBy = ({ key, token, member }, target, body) => {
    const isForm = body instanceof URLSearchParams;
    const content =
      body === undefined
        ? {}
        : { method: 'POST', body: isForm || typeof body === 'string' ? String(body) : JSON.stringify(body) };
    const headers = isForm ? { 'content-type': 'application/x-www-form-urlencoded' } : {};
    return gateway.sign(key, { token, member, target, headers, params: { nonce: randomUUID() }, ...content });
  };
  const post = (holder, path, body = {}) => gateway.send(signedBy(holder, `/.countersign/${path}`, body));
  const succeeds = async (status, ...call) => {
    const { json, text, ...response } = await post(...call);
    expect(response.status, text).toBe(status);
    return json;
  };
  const register = async (terms) =>
    (await gateway.admin('POST', '/v1/agents', { name: 'helper', scopes: ['read', 'write'], ...terms })).json;
  return Object.assign(gateway, {
    ...{ signedBy, post, succeeds, register },
    declines: (holder, path, body, status, reason) =>
      gateway.refuses(signedBy(holder, `/.countersign/${path}`, body), status, reason),
    async enrol(terms) {
      const { agent_id, enrolment_code: code } = await register(terms);
      const key = makeKey();
      return { id: agent_id, key, token: (await succeeds(200, { key }, 'enrol', { agent_id, code })).agent_token };
    },
    passport: async (agent, wish) => ({
      ...agent,
      ...(await succeeds(201, agent, 'passports', { scopes: ['read', 'write'], ...wish })),
    }),
    delegate: async (parent, child, wish) => ({
      ...child,
      ...(await succeeds(201, parent, 'passports/delegate', { child_token: child.token, scopes: ['read'], ...wish })),
    }),
    reads: (holder) => gateway.allows(signedBy(holder, '/orders')),
    isRevoked: (holder) => gateway.refuses(signedBy(holder, '/orders'), 401, 'revoked_jwt'),
    events: async (query) => (await gateway.admin('GET', `/v1/evidence/events?${query}`)).json.items,
  });
}

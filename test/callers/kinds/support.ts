// Issuers of the four vendors' tokens. They share no code with the gateway, and sign anything they are told to.
import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { rpc, startScripted } from '../../mcp/support.js';
import { startAdministered } from '../../support/admin.js';
import { startUpstream } from '../../support/servers.js';
import { makeKey, mintToken } from '../../support/signing.js';

export const RESOURCE = 'https://api.test';
export const KEYS = { eddsa: makeKey('Ed25519', 'k1'), es256: makeKey('ES256', 'k2') };
export const KEY_FILES = { 'keys.json': { keys: Object.values(KEYS).map(({ publicJwk }) => publicJwk) } };
export const ISSUERS = {
  actpass: 'https://actpass.test',
  stack: 'getstack.run',
  vane: 'spiffe://vane.local/ca',
  zeroid: 'https://zeroid.test',
};
export const COMPANY = 'spiffe://vane.local/company/acme';
export const AGENT = `${COMPANY}/agent/researcher`;

export const now = () => Math.floor(Date.now() / 1000);

/** In each of these, `claims` overrides the usual ones, `own` those of the vendor's object; undefined removes one. */
function minter(kind, usualKey, usualHeader, usual) {
  return (claims = {}, { own = {}, header = {}, signer = usualKey, ...how } = {}) => {
    const common = { iss: ISSUERS[kind], jti: randomUUID(), iat: now(), exp: now() + 600 };
    return mintToken(signer, { ...usualHeader, ...header }, { ...common, ...usual(own, how), ...claims });
  };
}

export const MINT = {
  actpass: minter('actpass', KEYS.eddsa, { alg: 'EdDSA', kid: undefined }, () => ({
    aud: RESOURCE,
    tenant_id: 't_acme',
    agent_id: 'support',
    user_id: 'user-1',
    allowed_tools: ['echo'],
    approval_hash: null,
  })),
  stack: minter('stack', KEYS.eddsa, { alg: 'EdDSA' }, (own, { service = {} }) => ({
    aud: 'stack:passport',
    sub: 'agt_1',
    stk: {
      operator_id: 'op_1',
      agent_id: 'agt_1',
      services: [{ service_id: 'svc_1', service_name: 'echo', scopes: ['read'], credential_ref: 'ref_1', ...service }],
      identity_claims: [],
      delegation_depth: 0,
      ...own,
    },
  })),
  vane: minter('vane', KEYS.eddsa, { alg: 'EdDSA', typ: 'CAP+JWT' }, (own, { dialect = 'vane' }) => ({
    aud: [`${dialect}:passport:v1`],
    sub: AGENT,
    [dialect]: {
      ...{ v: 1, agentId: 'researcher', org: 'acme', orgSpiffeId: COMPANY },
      ...{ scopes: ['tool:echo'], delegationChain: [COMPANY, AGENT], ...own },
    },
  })),
  zeroid: minter('zeroid', KEYS.es256, { typ: 'JWT' }, () => ({
    aud: [ISSUERS.zeroid],
    sub: 'spiffe://zeroid.test/acct/proj/agent/worker',
    ...{ account_id: 'acct', project_id: 'proj', identity_type: 'agent', trust_level: 'first_party', status: 'active' },
    mission_id: 'mission-1',
  })),
};

/** A request with this token as Bearer. A `json` makes it a POST. */
export function bearing(token, { json, headers, ...rest } = {}) {
  const post = json !== undefined && { method: 'POST', body: JSON.stringify(json) };
  const type = post && { 'content-type': 'application/json' };
  return { target: '/a', ...post, ...rest, headers: { authorization: `Bearer ${token}`, ...type, ...headers } };
}

export const allowingIf = (...when) => ({
  id: 'test',
  rules: [{ when: when.map(([path, operator, value]) => ({ path, operator, value })), decision: 'allow' }],
});

/** A gateway whose last route, `echo`, takes this kind on every path. `route` may be a function of the upstream's URL. */
export async function startFor(kind, { issuer, route, routes = [], policy, files, upstream, config } = {}) {
  const to = upstream ?? (await startUpstream());
  const own = typeof route === 'function' ? route(to.url) : route;
  return startAdministered(
    {
      resource: RESOURCE,
      issuers: [{ issuer: ISSUERS[kind], accept: [kind], jwks_file: 'keys.json', ...issuer }],
      routes: [...routes, { id: 'echo', path: '/**', accept: [kind], policy: policy && 'policy.yaml', ...own }],
      ...config,
    },
    { files: { ...KEY_FILES, ...(policy && { 'policy.yaml': policy }), ...files }, upstream: to },
  );
}

/** The same as an MCP route, whose server lists the tools `echo` and `erase`. */
export async function startMcpFor(kind, { route, ...options } = {}) {
  const tools = ['echo', 'erase'].map((name) => ({ name, inputSchema: { type: 'object' } }));
  const upstream = await startScripted(({ method }) => (method === 'tools/list' ? { tools } : {}));
  const gateway = await startFor(kind, { ...options, upstream, route: { path: '/mcp', mcp: {}, ...route } });
  const message = (token, method, params) => rpc({ id: 1, method, params }, { authorization: `Bearer ${token}` });
  return Object.assign(gateway, {
    message,
    call: (token, name, args = {}) => message(token, 'tools/call', { name, arguments: args }),
    listed: async (token) =>
      (await gateway.send(message(token, 'tools/list'))).json.result.tools.map(({ name }) => name),
    /** Asserts a refusal in MCP's terms that did not reach the server. */
    async declines(request, reason) {
      const before = upstream.hits.length;
      const { json, text } = await gateway.send(request);
      expect((json.result?._meta?.['countersign/refusal'] ?? json.error?.data)?.reason_code, text).toBe(reason);
      expect(upstream.hits).toHaveLength(before);
    },
  });
}

export async function revoke(gateway, kind, target) {
  const { status, text } = await gateway.admin('POST', '/v1/revocations', { issuer: ISSUERS[kind], ...target });
  expect(status, text).toBeLessThan(300);
}

/** An issuer's endpoint. `answer(hit)` gives a status and a JSON body, and may be replaced. */
export async function startEndpoint(answer) {
  const endpoint = { answer };
  const started = await startUpstream((hit, response) => {
    const [status, json] = endpoint.answer(hit);
    response.writeHead(status).end(JSON.stringify(json));
  });
  return Object.assign(endpoint, started);
}

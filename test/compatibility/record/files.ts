// The files that an operator writes, or has the release's commands write.
import { cpSync } from 'node:fs';
import { expect } from 'vitest';
import { stringify } from 'yaml';
import { folderWith } from '../../support/files.js';
import { makeKey } from '../../support/signing.js';
import { ADMIN, ADMIN_TOKEN, GATEWAY, runCommand, UPSTREAM } from '../site.js';

export const NOW = Date.parse('2026-01-15T12:00:00Z');
export const PARTNER = 'https://partner.example';

export const TOOLS = ['search', 'lookup'].map((name) => ({
  name,
  description: `The ${name} tool, for caf\u00e9s`,
  inputSchema: { type: 'object', properties: { text: { type: 'string' } } },
  annotations: { readOnlyHint: true },
}));

const CONFIG = {
  version: 1,
  resource: GATEWAY,
  listen: new URL(GATEWAY).host,
  admin: { listen: new URL(ADMIN).host, token: ADMIN_TOKEN },
  shutdown: { delay: 0 },
  data_dir: 'state',
  authority: {},
  issuers: [
    { issuer: PARTNER, accept: ['trustplane'], trust_material: { source: 'trust.json', public_key: 'trust.pub' } },
  ],
  bundles: [{ id: 'reports', source: 'bundle.json', public_key: 'bundle.pub' }],
  routes: Object.entries({
    refunds: { accept: ['key', 'aauth-agent'], policy: 'refunds.yaml' },
    payouts: { accept: ['key'], limits: [{ budget: '100.00', sum: 'args.amount', per: '1d' }] },
    orders: { accept: ['passport'], scopes: ['orders.read'] },
    reports: { accept: ['key'], bundle: 'reports' },
    partners: { accept: ['trustplane'] },
    mcp: { accept: ['key'], policy: 'tools.yaml', mcp: { pin: 'tools.lock' } },
  }).map(([id, route]) => ({ id, path: `/${id}`, upstream: UPSTREAM, ...route })),
};

const upTo = (value) => [{ path: 'args.amount', operator: '<=', value }];

const POLICIES = {
  'tools.yaml': { version: 1, id: 'tools', rules: [{ decision: 'allow' }] },
  'refunds.yaml': {
    version: 1,
    id: 'refunds',
    rules: [
      { id: 'small', when: upTo(100), decision: 'allow', reason: 'refund.small' },
      { id: 'large', when: upTo(5000), decision: 'require_approval', reason: 'refund.large' },
    ],
    default: 'deny',
  },
  'refunds.test.yaml': {
    version: 1,
    defaults: { caller: { kind: 'key', subject: 'clerk' } },
    cases: [
      { name: 'small', args: { amount: 100 }, expect: { decision: 'allow', reason: 'refund.small', rule: 'small' } },
      { name: 'large', form: 'amount=101', expect: { decision: 'require_approval', rule: 'large' } },
      { name: 'huge', body: '{"amount":5001}', expect: { decision: 'deny', reason: 'policy.no_match' } },
    ],
  },
};

function bundleFor(key, sequence) {
  const source = { issuer: 'self', subject_exact: `urn:jkt:sha-256:${key.thumbprint}` };
  const route = { route_id: 'reports.get', method: 'GET', path_template: '/reports', allowed_sources: [source] };
  return {
    description: 'Who may read the caf\u00e9\u2019s reports',
    sequence,
    expires_at: '2036-01-01T00:00:00Z',
    default_freshness_class: 'offline-ok',
    route_groups: [{ route_group_id: 'reports', routes: [route] }],
    policy: { id: 'reports', rules: [{ decision: 'allow', reason: 'reports.read' }] },
  };
}

/** The config for a store. */
export const configText = (postgres) =>
  stringify({ ...CONFIG, ...(postgres && { store: { postgres: '${POSTGRES}' } }) });

/** Runs a command of the release in `cwd`, and gives what it printed. */
export async function succeed(product, cwd, line, env) {
  const { code, stdout, stderr } = await runCommand(product, line.split(' '), { cwd, env, now: NOW });
  expect(code, `${line}: ${stderr}`).toBe(0);
  return stdout;
}

/** Writes to `out` the files that do not depend on the store, and gives the keys that they name. */
export async function writeFiles(product, out) {
  const [clerk, partner] = [makeKey(), makeKey('Ed25519', 'partner-1')];
  const vouched = {
    issuer: PARTNER,
    kid: partner.kid,
    public_key_b64url: partner.publicJwk.x,
    subject_exact: 'service:orders',
  };
  const dir = folderWith({
    ...Object.fromEntries(Object.entries(POLICIES).map(([name, content]) => [name, stringify(content)])),
    'countersign.yaml': configText(),
    'bundle.source': bundleFor(clerk, 7),
    'bundle-older.source': bundleFor(clerk, 6),
    'trust.source': {
      version: 'countersign-trust-material-v1',
      sequence: 3,
      expires_at: '2036-01-01T00:00:00Z',
      keys: [vouched],
    },
  });
  for (const signer of ['bundle', 'trust']) await succeed(product, dir, `keygen --out ${signer}.key`);
  for (const [name, signer] of Object.entries({ bundle: 'bundle', 'bundle-older': 'bundle', trust: 'trust' })) {
    await succeed(product, dir, `bundle build ${name}.source --out ${name}.json`);
    await succeed(product, dir, `bundle sign ${name}.json --key ${signer}.key --out ${name}.json`);
  }
  await succeed(product, dir, 'tools pin');
  cpSync(dir, out, { recursive: true, filter: (path) => !/(\.key|\.source|countersign\.yaml)$/.test(path) });
  return { files: out, clerk, partner };
}

import { startAdministered } from '../support/admin.js';
import { makeKey } from '../support/signing.js';
import { HAS_POSTGRES } from '../support/stores.js';

const above = (value) => [{ path: 'args.amount', operator: '>', value }];

export const REFUNDS = {
  id: 'refunds',
  rules: [
    { when: above(50_000), decision: 'deny', reason: 'refund.too_large' },
    { id: 'medium', when: above(10_000), decision: 'require_approval', reason: 'refund.needs_approval' },
    { when: [], decision: 'allow' },
  ],
};

export const ROUTE = { id: 'refunds', path: '/refunds', tool: 'refund', accept: ['key'], policy: 'refunds.yaml' };
export const DATABASES = HAS_POSTGRES ? ['SQLite', 'PostgreSQL'] : ['SQLite'];

export async function storeFor(database, postgres) {
  return database === 'SQLite' ? {} : { postgres: await postgres.newDatabase() };
}

/** `refund` signs one; `hold` sends one, asserts that it is held, and gives the id of its request. */
export async function startRefunds(config = {}, { files, ...options } = {}) {
  const given = { ...options, files: { 'refunds.yaml': REFUNDS, ...files } };
  const gateway = await startAdministered({ routes: [ROUTE], ...config }, given);
  const agent = makeKey();
  const refund = (amount, { key = agent, ...how } = {}) => {
    const params = { nonce: crypto.randomUUID() };
    return gateway.sign(key, { method: 'POST', target: '/refunds', body: `{"amount":${amount}}`, params, ...how });
  };
  return Object.assign(gateway, {
    agent,
    refund,
    hold: async (...given) =>
      (await gateway.refuses(refund(...given), 403, 'approval.pending')).json.approval_request_id,
    decide: (id, decision, more) => gateway.admin('POST', `/v1/approvals/${id}/decide`, { decision, ...more }),
    events: async (query = '') => (await gateway.admin('GET', `/v1/evidence/events?${query}`)).json.items,
  });
}

import { createHash, randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { makeKey, mintToken } from '../support/signing.js';
import { postgresForFile } from '../support/stores.js';
import { DATABASES, ROUTE, startRefunds, storeFor } from './support.js';

const postgres = postgresForFile();
const approver = makeKey();
const TYPE = 'application/vnd.treeship.approval.v1+json';
const sha256 = (text) => `sha256:${createHash('sha256').update(text).digest('hex')}`;

function grant(scope, { signer = approver, type = TYPE, ...more } = {}) {
  const statement = {
    type: 'treeship/approval/v1',
    approver: 'human://finance',
    nonce: randomBytes(16).toString('hex'),
    scope,
    ...more,
  };
  const payload = JSON.stringify(statement);
  const sig = signer.sign(`DSSEv1 ${type.length} ${type} ${payload.length} ${payload}`).toString('base64url');
  const envelope = {
    payload: Buffer.from(payload).toString('base64url'),
    payloadType: type,
    signatures: [{ keyid: 'key_1', sig }],
  };
  const headers = { 'countersign-approval': Buffer.from(JSON.stringify(envelope)).toString('base64url') };
  return { headers, nonce: statement.nonce };
}

function start(config, entry) {
  const approvals = { treeship: [{ keyid: 'key_1', public_key: 'approver.pub', ...entry }] };
  return startRefunds({ approvals, ...config }, { files: { 'approver.pub': approver.publicJwk } });
}

const refunds = { allowedActions: ['refund'] };

describe.for(DATABASES)('on %s', (database) => {
  test('a grant runs as often as it says, under a race and across a restart', async () => {
    const gateway = await start({ store: await storeFor(database, postgres) });
    const scope = {
      ...refunds,
      maxActions: 3,
      allowedActors: [`urn:jkt:sha-256:${gateway.agent.thumbprint}`],
      allowedSubjects: [`${gateway.resource}/refunds`],
    };
    const { headers, nonce } = grant(scope);
    await Promise.all(Array.from({ length: 20 }, () => gateway.send(gateway.refund(20_000, { headers }))));
    expect(gateway.upstream.hits).toHaveLength(3);
    await gateway.restart();
    await gateway.refuses(gateway.refund(20_000, { headers }), 403, 'approval.used_up');
    const uses = (await gateway.events('reason=approval.satisfied')).map(({ approval }) => approval);
    expect(uses.map((use) => use.use_number).sort()).toEqual([1, 2, 3]);
    expect(uses[0]).toMatchObject({ nonce_digest: sha256(nonce), replay_level: 'local-journal', max_uses: 3 });
    expect(JSON.stringify([await gateway.events(), gateway.upstream.hits])).not.toMatch(
      new RegExp(`${nonce}|countersign-approval`),
    );
  });

  test('an idempotency key takes one use, and never runs twice', async () => {
    const gateway = await start({ store: await storeFor(database, postgres) });
    const { headers } = grant({ ...refunds, maxActions: 2 });
    const keyed = (key) => gateway.refund(20_000, { headers: { ...headers, 'idempotency-key': key } });
    await gateway.allows(keyed('a'));
    await gateway.refuses(keyed('a'), 409, 'approval.already_used');
    await gateway.allows(keyed('b'));
  });
});

test.for([
  ['another signer', grant(refunds, { signer: makeKey() }), 'approval.invalid'],
  ['another payload type', grant(refunds, { type: 'application/vnd.treeship.action.v1+json' }), 'approval.invalid'],
  ['no scope', grant({ maxActions: 1 }), 'approval.invalid'],
  ['a limit unknown to us', grant({ ...refunds, extra: { max_amount: 1 } }), 'approval.invalid'],
  ['a misspelt limit', grant({ ...refunds, allowed_actors: ['x'] }), 'approval.invalid'],
  ['need of a quarantine receipt', grant(refunds, { irreversibility: 'one_way_terminal' }), 'approval.invalid'],
  ['no envelope', { headers: { 'countersign-approval': 'x' } }, 'approval.invalid'],
  ['an expiry', grant(refunds, { expiresAt: '2020-01-01T00:00:00Z' }), 'approval.expired'],
  ['an expired scope', grant({ ...refunds, validUntil: '2020-01-01T00:00:00Z' }), 'approval.expired'],
  ['another actor', grant({ allowedActors: ['agent://other'] }), 'approval.out_of_scope'],
  ['another action', grant({ allowedActions: ['refund*'] }), 'approval.out_of_scope'],
  ['another subject', grant({ allowedSubjects: ['env://production'] }), 'approval.out_of_scope'],
  ['another body', grant(refunds, { subject: { digest: sha256('{"amount":20001}') } }), 'approval.out_of_scope'],
  ['no uses', grant({ ...refunds, maxActions: 0 }), 'approval.used_up'],
])('a grant with %s is refused', async ([, { headers }, reason]) => {
  const gateway = await start();
  await gateway.refuses(gateway.refund(20_000, { headers }), 403, reason);
});

test('a grant lifts no denial, is spent only when needed, and is good once unless it says more', async () => {
  const gateway = await start();
  const { headers } = grant(refunds, { subject: { digest: sha256('{"amount":20000}') } });
  await gateway.refuses(gateway.refund(60_000, { headers }), 403, 'refund.too_large');
  await gateway.allows(gateway.refund(1, { headers }));
  await gateway.allows(gateway.refund(20_000, { headers }));
  await gateway.refuses(gateway.refund(20_000, { headers }), 403, 'approval.used_up');
});

test.for([{ routes: ['other'] }, { issuers: ['https://other.test'] }])(
  'an approver confined to %j has no say here',
  async (entry) => {
    const gateway = await start({ routes: [ROUTE, { ...ROUTE, id: 'other', path: '/other' }] }, entry);
    await gateway.refuses(gateway.refund(20_000, grant(refunds)), 403, 'approval.invalid');
  },
);

test("an ActPass passport's approval_hash has to be of an unused approval of this very action", async () => {
  const signer = makeKey('Ed25519', 'k');
  const issuers = [{ issuer: 'https://actpass.test', accept: ['actpass'], jwks_file: 'keys.json' }];
  const gateway = await startRefunds(
    { issuers, routes: [{ ...ROUTE, accept: ['actpass'] }] },
    { files: { 'keys.json': { keys: [signer.publicJwk] } } },
  );
  const refund = (amount, more) => {
    const claims = {
      iss: 'https://actpass.test',
      aud: gateway.resource,
      exp: gateway.seconds() + 60,
      jti: crypto.randomUUID(),
    };
    const passport = mintToken(
      signer,
      { alg: 'EdDSA' },
      { ...claims, tenant_id: 't', agent_id: 'a', allowed_tools: ['refund'], ...more },
    );
    const headers = { authorization: `Bearer ${passport}`, 'content-type': 'application/json' };
    return { method: 'POST', target: '/refunds', headers, body: `{"amount":${amount}}` };
  };
  const held = await gateway.refuses(refund(20_000, { approval_hash: null }), 403, 'approval.pending');
  const { approval_hash } = (await gateway.decide(held.json.approval_request_id, 'approve')).json;
  await gateway.refuses(refund(20_000, { approval_hash: sha256('forged') }), 403, 'approval.invalid');
  await gateway.refuses(refund(30_000, { approval_hash }), 403, 'approval.invalid');
  await gateway.refuses(refund(20_000, { approval_hash, tenant_id: 'other' }), 403, 'approval.invalid');
  await gateway.allows(refund(20_000, { approval_hash }));
  await gateway.refuses(refund(20_000, { approval_hash }), 403, 'approval.invalid');
});

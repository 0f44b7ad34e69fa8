import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROUTE, startRefunds } from '../approvals/support.js';
import { ROOT } from '../support/files.js';

const tryOut = (gateway, policy, given) => gateway.admin('POST', '/v1/playground', { policy, case: given });
const allowing = (...when) => JSON.stringify({ id: 'p', rules: [{ when, decision: 'allow' }] });

test('the policy in force can be fetched and tried, which leaves no trace', async () => {
  const files = { 'refunds.yaml': readFileSync(join(ROOT, 'policies/refunds.yaml')) };
  const inject = [{ header: 'Authorization', value: 'Bearer the-key-of-the-api' }];
  const gateway = await startRefunds({ routes: [{ ...ROUTE, inject }] }, { files });
  const before = await gateway.events();
  const listed = await gateway.admin('GET', '/v1/routes');
  expect(listed.text).not.toContain('the-key-of-the-api');
  const [{ hash }] = listed.json.items[0].policies;
  const { text } = (await gateway.admin('GET', `/v1/policies/${hash}`)).json;
  const { json } = await tryOut(gateway, text, { args: { amount: 30_000 } });
  expect(json).toMatchObject({ valid: true, decision: 'require_approval', rule: 'medium', policy_hash: hash });
  expect(json.trace.join('\n')).toContain('args.amount > 10000: found 30000');
  expect((await tryOut(gateway, text, { body: '{"amount":1,"amount":2}' })).json.decision).toBe('deny');
  expect(await gateway.events()).toEqual(before);
  expect((await gateway.admin('GET', '/v1/approvals')).json.items).toEqual([]);
});

test("a confined member is not shown another route's policy", async () => {
  const gateway = await startRefunds({ routes: [ROUTE, { id: 'other', path: '/other', accept: ['key'] }] });
  const { key } = (await gateway.admin('POST', '/v1/members', { name: 'audit', routes: ['other'] })).json;
  const [{ hash }] = (await gateway.admin('GET', '/v1/routes')).json.items[0].policies;
  expect((await gateway.admin('GET', `/v1/policies/${hash}`, undefined, key)).status).toBe(404);
});

test('a fault is given with its line', async () => {
  const { json } = await tryOut(await startRefunds(), 'id: p\nrules:\n  - decision: maybe\n');
  expect(json).toMatchObject({ valid: false, faults: [{ line: 3, key: 'rules[0].decision' }] });
});

test('policy text reads neither files nor the environment', async () => {
  const gateway = await startRefunds({}, { files: { 'secret.txt': 'hunter2' }, env: { SECRET: 'hunter2' } });
  const file = join(gateway.dir, 'secret.txt');
  const policy = allowing({ path: 'tool', operator: 'in', value: ['${SECRET}', `\${file:${file}}`] });
  const { json } = await tryOut(gateway, policy, { tool: 'hunter2' });
  expect(json.decision).toBe('deny');
  expect(json.trace.join()).toContain('${SECRET}');
  expect((await tryOut(gateway, join(gateway.dir, 'refunds.yaml'))).json.valid).toBe(false);
});

test('input is bounded, and a costly policy is stopped without holding up the gateway', async () => {
  const gateway = await startRefunds();
  expect((await tryOut(gateway, '#'.repeat(300_000))).status).toBe(400);
  expect((await tryOut(gateway, 'id: p', { body: 'x'.repeat(70_000) })).status).toBe(400);
  const costly = { path: 'tool', operator: 'matches', value: '[a-z]{1000}'.repeat(500) };
  let isOver = false;
  const trial = tryOut(gateway, allowing(...Array(40).fill(costly))).finally(() => {
    isOver = true;
  });
  await gateway.allows(gateway.refund(1));
  expect(isOver).toBe(false);
  expect((await trial).json.detail).toContain('too much time or memory');
  expect((await tryOut(gateway, 'id: p')).json.rule).toBe('default');
});

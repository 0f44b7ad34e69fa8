import { describe, expect, test } from 'vitest';
import { evaluate } from '../../src/policy/evaluate.js';
import { explainPolicy } from '../../src/policy/explain.js';
import { actionWith, argsOf, policyOf, truthOf } from './support.js';

const U = 'undecidable';
const over = (value) => ({ path: 'args.amount', operator: '>', value });
const decide = (policy, body = '') => evaluate(policy, actionWith(), argsOf(body));

describe('rules', () => {
  const policy = policyOf([
    { id: 'other-tool', when: [over(0), { path: 'tool', operator: '==', value: 'pay' }], decision: 'deny' },
    { when: [over(4242)], decision: 'require_approval', reason: 'Refund.Large' },
    { id: 'rest', decision: 'allow' },
  ]);

  test('the first that holds decides, with its own reason', () => {
    expect(decide(policy, '{"amount":5000}')).toMatchObject({
      decision: 'require_approval',
      reason: 'Refund.Large',
      rule: 'rules[1]',
      policyId: 'test',
      policyHash: policy.hash,
    });
    expect(decide(policy, '{"amount":1}')).toMatchObject({ decision: 'allow', reason: 'policy.allowed', rule: 'rest' });
  });

  test('an undecidable rule denies, unless another of its conditions is false', () => {
    const result = decide(policy, '{"amount":"private-text"}');
    expect(result).toMatchObject({ decision: 'deny', reason: 'policy.undecidable', rule: 'rules[1]' });
    expect(result.detail).toContain('args.amount');
    expect(result.detail).not.toMatch(/private-text|4242/);
  });

  test.each([
    ['allow', 'policy.allowed', 'policy.allowed'],
    ['deny', 'policy.denied', 'policy.no_match'],
    ['require_approval', 'policy.approval_required', 'policy.approval_required'],
    ['warn', 'policy.warned', 'policy.warned'],
  ])('%s has a reason of its own as a rule and as the default', (decision, byRule, byDefault) => {
    expect(decide(policyOf([{ when: [], decision }]))).toMatchObject({ decision, reason: byRule });
    expect(decide(policyOf([], { default: decision }))).toMatchObject({ decision, reason: byDefault, rule: 'default' });
  });

  test('the body is needed only when a path or value_from names args', () => {
    const reads = (condition) => policyOf([{ when: [condition], decision: 'allow' }]).readsArgs;
    expect(reads(over(1))).toBe(true);
    expect(reads({ path: 'tool', operator: '==', value_from: 'args.tool' })).toBe(true);
    expect(reads({ path: 'request.query.args', operator: '==', value: 'args.tool' })).toBe(false);
  });

  test('the explanation shows each condition and the rules not reached', () => {
    expect(explainPolicy(policy, actionWith(), argsOf('{"amount":5000}')).slice(1)).toEqual([
      '  other-tool: does not hold',
      '    true         args.amount > 0: found 5000',
      '    false        tool == "pay": found "refund"',
      '  rules[1]: decides require_approval (Refund.Large)',
      '    true         args.amount > 4242: found 5000',
      '  rest: not reached',
      '  default: not reached',
    ]);
    expect(explainPolicy(policy, actionWith(), argsOf('{'))).toContain(
      '    undecidable  args.amount > 4242: the body is not valid JSON',
    );
  });

  test("the explanation escapes and shortens the caller's text", () => {
    const action = actionWith({ tool: `\x1b[2J\x9b\u202e\n${'x'.repeat(9000)}` });
    const line = explainPolicy(policy, action, argsOf('')).find((text) => text.includes('tool =='));
    expect(line).toMatch(/^[ -~…]{100,200}$/);
  });
});

describe('paths', () => {
  const action = {
    riskTier: 'high',
    path: '/charges/ch_1',
    params: new Map([['id', 'ch_1']]),
    headers: ['X-Tenant', 'acme'],
    caller: {
      kind: 'aauth-auth',
      subject: 'agent',
      issuer: 'https://as.example',
      key: 'thumb',
      scopes: ['read', 'write'],
      chain: ['person', 'agent'],
      depth: 1,
      missionId: 'm1',
      claims: { 'https://as.example/limits': { daily: 1e21 } },
    },
  };

  test.each([
    ['tool', 'refund'],
    ['resource', 'charge:1'],
    ['risk_tier', 'high'],
    ['request.method', 'POST'],
    ['request.path', '/charges/ch_1'],
    ['request.params.id', 'ch_1'],
    ['request.headers.x-TENANT', 'acme'],
    ['caller.kind', 'aauth-auth'],
    ['caller.subject', 'agent'],
    ['caller.issuer', 'https://as.example'],
    ['caller.key', 'thumb'],
    ['caller.scopes[1]', 'write'],
    ['caller.chain[0]', 'person'],
    ['caller.depth', 1],
    ['caller.mission_id', 'm1'],
    ['caller.claims["https://as.example/limits"].daily', '1000000000000000000000'],
    ["caller.claims['https://as.example/limits'].daily", 1e21],
    ['time.unix', 1741564770],
    ['time.date', '2025-03-09'],
    ['time.weekday', 'sun'],
    ['time.hour', 23],
    ['time.minute', 59],
  ])('%s is %j', (path, value) => {
    expect(truthOf({ path, operator: '==', value }, undefined, action)).toBe(true);
  });

  test.each([
    ['args.constructor', false],
    ['args.__proto__', false],
    ['args.list.length', U],
    ['args.text.length', U],
    ['args.number.text', U],
    ['caller.claims.constructor', false],
    ['caller.claims.__proto__', false],
    ['request.params.size', false],
    ['request.query', false],
  ])('%s exists: %s', (path, expected) => {
    expect(truthOf({ path, operator: 'exists' }, argsOf('{"list":[],"text":"","number":1}'))).toBe(expected);
  });

  test('a member called __proto__ is only a member', () => {
    const args = argsOf('{"__proto__":{"admin":true}}');
    expect(truthOf({ path: 'args.__proto__.admin', operator: 'exists' }, args)).toBe(true);
    expect(truthOf({ path: 'args.admin', operator: 'exists' }, args)).toBe(false);
  });

  test.each([
    [['X-Tenant', 'other'], true],
    [[], false],
    [['X-Tenant', 'other', 'x-tenant', 'acme'], U],
    [['X-Tenant', 'other', 'X_Tenant', 'acme'], U],
    [['X_Tenant', 'acme'], U],
    [['X-Tenant', 'acme\xa0'], U],
  ])('with the headers %j, x-tenant != acme is %s', (headers, expected) => {
    const condition = { path: 'request.headers.x-tenant', operator: '!=', value: 'acme' };
    expect(truthOf(condition, undefined, { headers })).toBe(expected);
  });
});

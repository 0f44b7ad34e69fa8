import { AGENT_PREFIX } from './agents.js';

export const LAST_RULE = 'agents';

const condition = (path, operator, value) => ({ path, operator, value });
const isGet = condition('request.method', '==', 'GET');

/** Conditions that no benchmark request meets. Some fail only on their second, as real rules do. */
const MISSES = [
  (n) => [condition('tool', '==', `billing.action_${n}`)],
  (n) => [condition('caller.subject', '==', `aauth:retired-${n}@agents.example`)],
  (n) => [isGet, condition('request.path', 'starts_with', `/v1/internal-${n}/`)],
  (n) => [isGet, condition('request.params.id', 'in', [`held_${n}`, `sealed_${n}`])],
  (n) => [condition('request.method', 'in', ['PUT', 'DELETE']), condition('caller.depth', '>', n)],
];

/** A policy in which only the last rule matches. */
export function policyOf(ruleCount) {
  const denials = Array.from({ length: ruleCount - 1 }, (_, n) => ({
    when: MISSES[n % MISSES.length](n),
    decision: 'deny',
  }));
  const when = [
    condition('request.method', 'in', ['GET', 'POST']),
    condition('caller.subject', 'starts_with', AGENT_PREFIX),
  ];
  return { id: 'bench', rules: [...denials, { id: LAST_RULE, when, decision: 'allow' }] };
}

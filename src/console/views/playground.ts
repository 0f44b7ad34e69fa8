import { get, getRoutes, type Route, send } from '../api.js';
import { fill, h } from '../ui/dom.js';
import { codeInput, field, form, option, select, submit, textInput } from '../ui/forms.js';
import { badge, card, code, facts, folded, notice, type Tone } from '../ui/parts.js';
import type { View } from '../view.js';

type Result =
  | { valid: true; decision: string; reason_code: string; rule?: string; detail: string; trace: string[] }
  | { valid: false; faults: { line: number; key: string; problem: string; remedy: string }[] };

const TONES: Readonly<Record<string, Tone>> = { allow: 'good', warn: 'warn', require_approval: 'held', deny: 'bad' };

const EXAMPLE = `id: example
rules:
  - when:
      - { path: args.amount, operator: "<=", value: 10000 }
    decision: allow
`;

function outcome(result: Result): HTMLElement {
  if (!result.valid) {
    const faults = result.faults.map(({ line, key, problem, remedy }) =>
      notice('bad', `Line ${line}${key && `, ${key}`}: ${problem}. ${remedy}.`),
    );
    return card('The policy has faults', ...faults);
  }
  const { decision, rule, reason_code, detail, trace } = result;
  const tone = TONES[decision] ?? 'plain';
  const lines = trace.map((line) =>
    h('span', { class: line.startsWith(`  ${rule}: `) && `decider ${tone}` }, `${line}\n`),
  );
  return card(
    'Result',
    facts({ Decision: badge(tone, decision), Rule: rule, Reason: code(reason_code), Detail: detail }),
    lines.length > 0 && h('pre', {}, ...lines),
  );
}

function parsed(text: string): { caller?: object } {
  try {
    return { ...JSON.parse(text.trim() || '{}') };
  } catch {
    throw new Error('"Other facts" is not JSON.');
  }
}

export const playground: View = {
  id: 'playground',
  title: 'Playground',
  summary: 'Try a policy on a made-up action. Nothing is saved, forwarded or recorded.',
  icon: 'M9 3h6M10 3v6l-6 11h16L14 9V3M7 15h10',
  mount({ poll }) {
    const policy = Object.assign(codeInput(16, EXAMPLE), { wrap: 'off' });
    const args = codeInput(5, '{"amount": 30000}');
    const more = codeInput(4);
    const [tool, subject] = [textInput(), textInput()];
    const result = h('div', { role: 'status' });
    const sources: { route: Route; hash: string }[] = [];
    const source = select({ '': 'An example' }, () => loadPolicy());
    const chosen = () => (source.value === '' ? undefined : sources[Number(source.value)]);

    const loadPolicy = poll(async (isCurrent) => {
      const [from, before] = [chosen(), policy.value];
      const text = from ? (await get<{ text: string }>(`policies/${from.hash}`)).text : EXAMPLE;
      if (!isCurrent() || policy.value !== before) return;
      policy.value = text;
      tool.value = from?.route.tool ?? tool.value;
    });
    poll(async () => {
      for (const route of await getRoutes()) {
        for (const { id, hash } of route.policies) {
          source.append(option(String(sources.push({ route, hash }) - 1), `${id}, on the route ${route.id}`));
        }
      }
      if (sources.length === 0 || policy.value !== EXAMPLE) return;
      source.value = '0';
      await loadPolicy();
    });

    const evaluate = async (): Promise<void> => {
      fill(result);
      const [others, route] = [parsed(more.value), chosen()?.route];
      const caller = { kind: route?.accept[0], subject: subject.value || undefined, ...others.caller };
      // The arguments go as text, so that the policy sees the numbers as they were typed.
      const given = {
        tool: tool.value || undefined,
        risk_tier: route?.risk_tier,
        body: args.value || undefined,
        ...others,
        caller,
      };
      fill(result, outcome(await send('POST', 'playground', { policy: policy.value, case: given })));
      result.scrollIntoView({ block: 'nearest' });
    };
    const action = card(
      'Action',
      field('Tool', tool),
      field('Subject', subject),
      field('Arguments', args, 'The JSON body.'),
      folded(
        'More',
        field(
          'Other facts',
          more,
          'JSON as in a test case: {"caller": {"scopes": ["a"]}, "request": {"query": "b=1"}}',
        ),
      ),
      h('div', { class: 'actions' }, submit('Evaluate')),
    );
    const editor = card('Policy', field('Start from', source), field('Policy text', policy));
    return h('div', { class: 'stack' }, form(evaluate, h('div', { class: 'columns' }, editor, action)), result);
  },
};

import { ask, get } from '../api.js';
import { fill, h } from '../ui/dom.js';
import { download } from '../ui/download.js';
import { field, form, select, submit, textInput } from '../ui/forms.js';
import { liveList } from '../ui/live-list.js';
import { block, card, code, counted, notice } from '../ui/parts.js';
import { clockTime, relativeTime } from '../ui/time.js';
import type { Context, View } from '../view.js';

const MAX_CHAINS_SHOWN = 20;
/** Verifying reads every event, so a larger record waits to be asked. */
const MAX_VERIFIED_UNASKED = 20_000;

interface Checkpoint {
  readonly chain: string;
  readonly size: number;
  readonly at: string;
  readonly root: string;
}

interface Finding {
  readonly valid: boolean;
  readonly chains: number;
  readonly events: number;
  readonly first_break?: object;
}

function verdict({ valid, chains, events, first_break }: Finding): HTMLElement[] {
  if (!valid)
    return [
      notice('bad', h('strong', {}, 'The evidence is broken.'), ' The first break:'),
      block(JSON.stringify(first_break, null, 2)),
    ];
  const extent = ` ${counted(events, 'event')} in ${counted(chains, 'chain')}, checked at `;
  return [notice('good', h('strong', {}, 'The evidence verifies.'), extent, clockTime(new Date().toISOString()), '.')];
}

function chainStatus({ poll, signal }: Context): HTMLElement[] {
  const status = h('div', { class: 'stack', role: 'status' }, notice('plain', 'Not verified yet.'));
  const heading = h('h2', { class: 'toolbar' }, 'Chains');
  const act = async (what: string): Promise<void> => {
    if (what === 'head') return download(await ask('GET', 'evidence/head'), 'head.json');
    fill(status, notice('plain', 'Verifying…'));
    let finding: Finding | undefined;
    try {
      finding = await (await ask('GET', 'evidence/verify', { signal })).json();
    } finally {
      fill(status, ...(finding ? verdict(finding) : [notice('warn', 'The check did not finish.')]));
    }
  };
  const actions = form(
    act,
    h('div', { class: 'actions' }, submit('Verify now'), submit('Save the signed head', '', 'head')),
  );
  const list = liveList<Checkpoint>({
    empty: 'Nothing is recorded yet.',
    keyOf: ({ chain }) => chain,
    render: ({ chain, size, at, root }) =>
      h(
        'div',
        { class: 'line' },
        h('span', { class: 'pair' }, code(chain), h('small', {}, `Root ${root.slice(0, 24)}…`)),
        h('span', {}, counted(size, 'event')),
        h('small', {}, 'Signed ', relativeTime(at)),
      ),
  });
  let isFirst = true;
  poll(async () => {
    const { checkpoints } = await get<{ checkpoints: Checkpoint[] }>('evidence/head');
    const latest = checkpoints.toSorted((a, b) => b.chain.localeCompare(a.chain)).slice(0, MAX_CHAINS_SHOWN);
    fill(
      heading,
      latest.length < checkpoints.length ? `The latest ${latest.length} of ${checkpoints.length} chains` : 'Chains',
    );
    list.show(latest);
    if (isFirst && checkpoints.reduce((sum, { size }) => sum + size, 0) <= MAX_VERIFIED_UNASKED)
      actions.requestSubmit();
    isFirst = false;
  }, 15_000);
  const advice = h(
    'small',
    {},
    'Keep the head where the operators cannot change it. Only that shows a chain cut short or removed.',
  );
  return [card('Status', status, actions, advice), h('section', { class: 'card flush' }, heading, list.element)];
}

function exportForm({ me, signal }: Context): HTMLElement {
  const format = select({ jsonl: 'JSON Lines', json: 'JSON', csv: 'CSV', markdown: 'Markdown' });
  const [subject, mission] = [textInput(), textInput()];
  const [since, until] = [textInput({ type: 'datetime-local' }), textInput({ type: 'datetime-local' })];
  const timeOf = ({ value }: HTMLInputElement): string => value && new Date(value).toISOString();
  const save = async (): Promise<void> => {
    const filter = {
      subject: subject.value.trim(),
      mission: mission.value.trim(),
      since: timeOf(since),
      until: timeOf(until),
    };
    const name = `evidence.${format.value.replace('markdown', 'md')}`;
    await download(await ask('GET', 'evidence/export', { query: { format: format.value, ...filter }, signal }), name);
  };
  return form(
    save,
    h(
      'div',
      { class: 'fields' },
      field('Subject', subject),
      field('Mission', mission),
      field('Since', since),
      field('Until', until),
    ),
    h('div', { class: 'fields' }, field('Format', format), submit('Export')),
    h(
      'small',
      {},
      me.routes && 'It has only the events of your routes. ',
      'Check it offline with ',
      code('countersign evidence verify'),
      '.',
    ),
  );
}

export const evidence: View = {
  id: 'evidence',
  title: 'Evidence',
  summary: 'The signed record. Each process writes one hash chain.',
  icon: 'M12 3l8 3v6c0 4.5-3.3 7.8-8 9-4.7-1.2-8-4.5-8-9V6zM9 12l2 2 4-4',
  mount: (context) =>
    h(
      'div',
      { class: 'stack' },
      ...(context.me.routes ? [] : chainStatus(context)),
      card('Signed export', exportForm(context)),
    ),
};

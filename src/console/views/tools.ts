import { get, type Page, send } from '../api.js';
import { may } from '../session.js';
import { fill, h } from '../ui/dom.js';
import { checkbox, form, submit } from '../ui/forms.js';
import { liveList } from '../ui/live-list.js';
import { pager } from '../ui/pager.js';
import { badge, block, code, facts, folded, notice } from '../ui/parts.js';
import type { View } from '../view.js';

const PAGE = 10;

interface Difference {
  readonly path: string;
  readonly pinned?: unknown;
  readonly current?: unknown;
}

interface Change {
  readonly route: string;
  readonly tool: string;
  readonly hash: string;
  readonly classes: readonly string[];
  readonly material: boolean;
  readonly pinned_origin?: string;
  readonly current_origin: string;
  readonly pinned?: object;
  readonly served: readonly { sha256: string; definition: object; differences: readonly Difference[] }[];
}

const asText = (value: unknown): string => JSON.stringify(value, null, 2);

function diff({ path, pinned, current }: Difference): HTMLElement {
  const side = (tag: 'del' | 'ins', value: unknown) => value !== undefined && h(tag, {}, block(asText(value)));
  return h('div', { class: 'diff' }, code(path), side('del', pinned), side('ins', current));
}

function differences({ classes, served, pinned, pinned_origin, current_origin }: Change): HTMLElement[] {
  const moved = classes.includes('changed_origin')
    ? [{ path: 'The server', pinned: pinned_origin, current: current_origin }]
    : [];
  const gone = classes.includes('removed') ? [{ path: 'The whole tool', pinned }] : [];
  const each = served.map(({ sha256, definition, differences }, index) =>
    h(
      'div',
      { class: 'stack' },
      served.length > 1 && h('h3', {}, `Definition ${index + 1} of ${served.length}, by protocol revision`),
      ...differences.map(diff),
      folded('The whole definition', block(asText(definition)), facts({ 'SHA-256': code(sha256) })),
    ),
  );
  return [...[...moved, ...gone].map(diff), ...each];
}

export const tools: View = {
  id: 'tools',
  title: 'Tool drift',
  summary: 'MCP tools that differ from what was approved. A material change holds the tool until it is approved again.',
  icon: 'M6 3h12v18H6zM9 9h6M12 6v6M9 16h6',
  count: async () => (await get<Page<Change>>('tools/changes', { limit: 1 })).total ?? 0,
  mount({ me, poll }) {
    const done = h('p', { class: 'notice good', role: 'status', tabindex: '-1' });
    const approval = ({ route, tool, hash, classes }: Change): HTMLElement => {
      if (classes.includes('ambiguous'))
        return notice('warn', 'This tool is listed twice or cannot be read, so it cannot be pinned.');
      const isGone = classes.includes('removed');
      const approve = async (): Promise<void> => {
        await send('POST', 'tools/approve', { route, tool, hash });
        fill(
          done,
          `${tool} is ${isGone ? 'unpinned' : 'pinned as shown'}. It leaves this list once the gateway has reloaded.`,
        ).focus();
      };
      // A tool that changes again gets a new card with an empty box, so a click cannot land on what was not read.
      const read = checkbox('I have read this change', h('input', { required: true }));
      return form(
        approve,
        h('div', { class: 'actions' }, read, submit(isGone ? 'Unpin this tool' : 'Approve this definition')),
      );
    };
    const render = (change: Change): HTMLElement =>
      h(
        'article',
        { class: 'card stack' },
        h(
          'div',
          { class: 'card-head' },
          h('div', { class: 'pair' }, h('h2', {}, change.tool), h('small', {}, `On the route ${change.route}`)),
          h(
            'div',
            { class: 'state' },
            ...change.classes.map((name) => badge('plain', name)),
            change.material && badge('held', 'held'),
          ),
        ),
        ...differences(change),
        may(me, 'admin') && approval(change),
      );
    const empty = 'No tool has been seen to differ from its pin.';
    const list = liveList<Change>({ class: 'stack', empty, keyOf: ({ hash }) => hash, render });
    const pages = pager<number>(() => load());
    const load = poll(async (isCurrent) => {
      const offset = pages.place() ?? 0;
      const { items, total = 0 } = await get<Page<Change>>('tools/changes', { limit: PAGE, offset });
      if (!isCurrent()) return;
      list.show(items);
      pages.offer(offset + PAGE < total ? offset + PAGE : undefined);
    }, 2000);
    return h('div', { class: 'stack' }, done, list.element, pages.element);
  },
};

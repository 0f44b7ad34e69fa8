import { get, getRoutes, type Page } from '../api.js';
import { chart, type Period } from '../ui/chart.js';
import { fill, h } from '../ui/dom.js';
import { type EvidenceEvent, eventList } from '../ui/events.js';
import { checkbox, field, option, select, textInput } from '../ui/forms.js';
import { pager } from '../ui/pager.js';
import type { View } from '../view.js';

export const decisions: View = {
  id: 'decisions',
  title: 'Decisions',
  summary: 'What the gateway allowed and refused, and the rule that decided.',
  icon: 'M3 12h4l3-8 4 16 3-8h4',
  mount({ poll }) {
    const pages = pager<string>(() => reload());
    const span = select({ '1h': 'Last hour', '24h': 'Last 24 hours', '7d': 'Last 7 days' }, () => loadChart());
    const route = select({ '': 'All routes' }, () => [pages.reset(), loadChart()]);
    const [subject, reason] = [textInput({ type: 'search' }), textInput({ type: 'search' })];
    for (const input of [subject, reason]) input.addEventListener('change', pages.reset);
    const live = h('input', { checked: true });
    const plot = h('div');
    const list = eventList('No decisions match.');
    let filter: Record<string, string> = {};
    let isAsked = true;

    const reload = (): Promise<void> => {
      filter = { route: route.value, subject: subject.value.trim(), reason: reason.value.trim() };
      isAsked = true;
      return loadList();
    };
    const loadList = poll(async (isCurrent) => {
      // Under load an open record would leave the page while it is being read.
      const isReading = list.element.querySelector('details[open]') !== null;
      if (!isAsked && (!live.checked || isReading)) return;
      const query = { ...filter, type: 'decision', polls: 'omit', limit: 50, cursor: pages.place() };
      const { items, next } = await get<Page<EvidenceEvent>>('evidence/events', query);
      if (!isCurrent()) return;
      isAsked = false;
      list.show(items);
      pages.offer(next);
    }, 2000);
    const loadChart = poll(async (isCurrent) => {
      const query = { window: span.value, route: route.value };
      const { items, step } = await get<Page<Period> & { step: string }>('decisions/counts', query);
      if (isCurrent()) fill(plot, chart(items, step));
    }, 5000);
    poll(async () => route.append(...(await getRoutes()).map(({ id }) => option(id))));

    return h(
      'div',
      { class: 'stack' },
      h('div', { class: 'fields' }, field('Route', route), field('Chart', span)),
      h('section', { class: 'card' }, plot),
      h(
        'section',
        { class: 'card flush' },
        h(
          'div',
          { class: 'toolbar fields' },
          field('Subject', subject),
          field('Reason code', reason),
          checkbox('Live, unless a record is open', live),
        ),
        list.element,
        pages.element,
      ),
    );
  },
};

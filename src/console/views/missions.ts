import { get, type Page } from '../api.js';
import { addressOf, fill, h } from '../ui/dom.js';
import { type EvidenceEvent, eventList } from '../ui/events.js';
import { field, form, submit, textInput } from '../ui/forms.js';
import { pager } from '../ui/pager.js';
import type { View } from '../view.js';

const MAX_SUGGESTIONS = 12;

export const missions: View = {
  id: 'missions',
  title: 'Missions',
  summary: 'All that happened under one mission: decisions, approvals, detectors and revocations.',
  icon: 'M5 21V4h13l-3 4.5 3 4.5H5',
  mount({ poll, follow }) {
    const input = textInput({ required: true, maxlength: 512 });
    const recent = h('div', { class: 'actions' });
    const heading = h('h2');
    const list = eventList('Nothing is on record for this mission.', 'rows timeline');
    const pages = pager<string>(() => load());
    const head = h('div', { class: 'toolbar card-head' }, heading, h('small', {}, 'Newest first'));
    const timeline = h('section', { class: 'card flush' }, head, list.element, pages.element);
    let mission = '';

    const load = poll(async (isCurrent) => {
      if (!mission) return;
      const { items, next } = await get<Page<EvidenceEvent>>('evidence/events', { mission, cursor: pages.place() });
      if (!isCurrent()) return;
      fill(heading, mission);
      list.show(items);
      pages.offer(next);
      timeline.hidden = false;
    }, 3000);
    poll(async () => {
      const { items } = await get<Page<EvidenceEvent>>('evidence/events', { limit: 200, polls: 'omit' });
      const ids = [...new Set(items.flatMap(({ mission_id }) => mission_id ?? []))].slice(0, MAX_SUGGESTIONS);
      const links = ids.map((id) => h('a', { class: 'chip', href: addressOf('missions', id) }, id));
      fill(recent, h('small', {}, ids.length > 0 ? 'Recent:' : 'None of the latest events names a mission.'), ...links);
    });
    follow((id) => {
      mission = input.value = id;
      timeline.hidden = true;
      pages.reset();
    });

    const search = form(
      async () => location.assign(addressOf('missions', input.value.trim())),
      h('div', { class: 'fields' }, field('Mission id', input), submit('Show timeline')),
    );
    return h('div', { class: 'stack' }, h('section', { class: 'card stack' }, search, recent), timeline);
  },
};

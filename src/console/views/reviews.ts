import { get, type Page, send } from '../api.js';
import { type Me, may } from '../session.js';
import { openDialog } from '../ui/dialog.js';
import { addressOf, fill, h } from '../ui/dom.js';
import { button, field, select, textInput } from '../ui/forms.js';
import { liveList } from '../ui/live-list.js';
import { pager } from '../ui/pager.js';
import { badge, card, code, counted, facts, notice } from '../ui/parts.js';
import { relativeTime } from '../ui/time.js';
import type { View } from '../view.js';
import { delegationTree, type Passport } from './reviews/tree.js';

const PAGE = 50;
const WAITING = 'flagged,held';
const TONES = {
  active: 'good',
  closed: 'plain',
  flagged: 'warn',
  held: 'held',
  approved: 'plain',
  blocked: 'bad',
} as const;

interface Mission {
  readonly mission_id: string;
  readonly agent_id: string;
  readonly status: keyof typeof TONES;
  readonly started_at: string;
  readonly intent?: { readonly summary: string; readonly services?: readonly string[] };
  readonly report?: {
    readonly services_used: readonly string[];
    readonly actions_count: number;
    readonly summary?: string;
  };
  readonly observed?: { readonly services: readonly string[]; readonly actions: number };
  readonly flags?: readonly { readonly type: string; readonly severity: string; readonly message: string }[];
  readonly decision?: { readonly member: string; readonly comment?: string };
  readonly passports?: readonly Passport[];
}

const usage = (actions: number, services: readonly string[]): string =>
  `${counted(actions, 'action')} on ${services.join(', ') || 'no route'}`;

function row({ mission_id: id, agent_id, status, started_at, intent, flags = [] }: Mission): HTMLElement {
  return h(
    'div',
    { class: 'line' },
    h(
      'span',
      { class: 'pair' },
      h('a', { href: addressOf('reviews', id) }, intent?.summary ?? id),
      h('small', {}, agent_id),
    ),
    h('small', {}, relativeTime(started_at), flags.length > 0 && `, ${counted(flags.length, 'flag')}`),
    badge(TONES[status], status),
  );
}

function detail(mission: Mission, me: Me, reload: () => Promise<void>): HTMLElement {
  const { mission_id: id, status, intent, report, observed, flags = [], decision, passports = [] } = mission;
  const ask = (decision: 'approve' | 'block', verb: string) => (): void => {
    const comment = textInput({ maxlength: 1000 });
    const act = (): Promise<void> =>
      send('POST', `missions/${id}/decide`, { decision, comment: comment.value || undefined }).then(reload);
    const effect =
      decision === 'block'
        ? 'Its agent gets no passport until an admin lifts this.'
        : 'This mission no longer keeps its agent from passports.';
    openDialog(
      { title: `${verb} this mission?`, verb, isDangerous: decision === 'block', act },
      h('p', {}, effect),
      field('Comment', comment),
    );
  };
  const awaits = (status === 'flagged' || status === 'held') && may(me, 'standard');
  const mayAccept = awaits || (status === 'blocked' && may(me, 'admin'));
  return card(
    'Mission',
    facts({
      Status: badge(TONES[status], status),
      Timeline: h('a', { href: addressOf('missions', id) }, code(id)),
      'It declared': intent && `${intent.summary} (${intent.services?.join(', ') ?? 'any route'})`,
      'It reported': report && `${usage(report.actions_count, report.services_used)}. ${report.summary ?? ''}`,
      'The gateway saw': observed && usage(observed.actions, observed.services),
      'Decided by': decision && `${decision.member}. ${decision.comment ?? ''}`,
    }),
    ...flags.map(({ type, severity, message }) =>
      notice(severity === 'critical' ? 'bad' : 'warn', h('strong', {}, type), ` ${message}`),
    ),
    h('h2', {}, 'Delegation'),
    delegationTree(passports),
    mayAccept &&
      h(
        'div',
        { class: 'actions' },
        button('Accept…', ask('approve', 'Accept'), 'primary'),
        awaits && button('Block…', ask('block', 'Block')),
      ),
  );
}

export const reviews: View = {
  id: 'reviews',
  title: 'Reviews',
  summary: 'What each mission declared and reported, beside what the gateway saw, and who delegated to whom.',
  icon: 'M12 3v6M6 15v-3h12v3M12 9v3M3 15h6v5H3zM15 15h6v5h-6z',
  isFor: (me) => me.authority && me.routes === null,
  count: async () => (await get<Page<Mission>>('missions', { status: WAITING, limit: 10 })).items.length,
  mount({ me, poll, follow, recount }) {
    let chosen = '';
    const reload = (): Promise<void> => load().then(recount);
    const keyOf = ({ mission_id }: Mission): string => mission_id;
    const open = liveList<Mission>({
      class: 'single',
      empty: '',
      keyOf,
      render: (mission) => detail(mission, me, reload),
    });
    const list = liveList<Mission>({ empty: 'No such missions.', keyOf, render: row });
    const pages = pager<number>(() => load());
    const filter = select({ [WAITING]: 'Awaiting review', active: 'Under way', blocked: 'Blocked', '': 'All' }, () =>
      pages.reset(),
    );
    const shown = h('div');
    const load: () => Promise<void> = poll(async (isCurrent) => {
      const offset = pages.place() ?? 0;
      const { items } = await get<Page<Mission>>('missions', { status: filter.value, limit: PAGE, offset });
      const mission = chosen ? await get<Mission>(`missions/${encodeURIComponent(chosen)}`) : undefined;
      if (!isCurrent()) return;
      list.show(items);
      pages.offer(items.length === PAGE ? offset + PAGE : undefined);
      open.show(mission ? [mission] : []);
      if (!!mission !== shown.hasChildNodes()) fill(shown, mission && open.element);
    }, 3000);
    follow((id) => {
      chosen = id;
      load();
    });
    const head = h('div', { class: 'toolbar card-head' }, field('Show', filter));
    return h(
      'div',
      { class: 'stack' },
      shown,
      h('section', { class: 'card flush' }, head, list.element, pages.element),
    );
  },
};

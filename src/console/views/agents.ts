import { get, type Page, send } from '../api.js';
import { type Me, may } from '../session.js';
import { openDialog } from '../ui/dialog.js';
import { fill, h } from '../ui/dom.js';
import { button, field, form, select, submit, textInput } from '../ui/forms.js';
import { liveList } from '../ui/live-list.js';
import { pager } from '../ui/pager.js';
import { badge, block, card, code, notice } from '../ui/parts.js';
import { relativeTime } from '../ui/time.js';
import type { View } from '../view.js';

const PAGE = 50;

interface Agent {
  readonly agent_id: string;
  readonly name: string;
  readonly owner: string;
  readonly scopes: readonly string[];
  readonly status: 'registered' | 'active' | 'deactivated';
  readonly accountability: string;
}

interface Coded extends Agent {
  readonly enrolment_code: string;
  readonly code_expires_at: string;
  readonly resource: string;
}

interface DeviceRequest extends Pick<Agent, 'name' | 'scopes'> {
  readonly user_code: string;
  readonly expires_at: string;
}

const TONES = { registered: 'warn', active: 'good', deactivated: 'plain' } as const;

function terms(wish?: DeviceRequest) {
  const name = textInput({ required: true, maxlength: 200, value: wish?.name });
  const scopes = textInput({ value: wish?.scopes.join(' ') });
  const mode = select({
    logged: 'logged: reviewed',
    enforced: 'enforced: blocked if flagged',
    standard: 'standard: not reviewed',
  });
  return {
    fields: [field('Name', name), field('Scopes, with spaces between', scopes), field('Accountability', mode)],
    read: () => ({ name: name.value.trim(), scopes: scopes.value.match(/\S+/g) ?? [], accountability: mode.value }),
  };
}

function deviceRow(request: DeviceRequest, me: Me, reload: () => Promise<void>): HTMLElement {
  const { user_code: userCode, name, scopes, expires_at: expiresAt } = request;
  const decide = (body: object): Promise<void> => send('POST', `device-requests/${userCode}/decide`, body).then(reload);
  const approve = (): void => {
    const { fields, read } = terms(request);
    openDialog(
      { title: `Enrol ${userCode}?`, verb: 'Enrol', act: () => decide({ decision: 'approve', ...read() }) },
      notice('warn', 'Anyone can ask. Go on only if you got this code from whoever runs the agent.'),
      ...fields,
    );
  };
  const deny = (): void =>
    openDialog({
      title: `Deny ${userCode}?`,
      verb: 'Deny',
      isDangerous: true,
      act: () => decide({ decision: 'deny' }),
    });
  return h(
    'div',
    { class: 'line' },
    h(
      'span',
      { class: 'pair' },
      h('strong', {}, code(userCode)),
      h('small', {}, `Calls itself ${name}, and lapses `, relativeTime(expiresAt)),
    ),
    h('small', {}, scopes.join(', ') || 'No scopes'),
    badge('held', 'asks to enrol'),
    may(me, 'standard') && h('div', { class: 'actions' }, button('Enrol…', approve), button('Deny…', deny)),
  );
}

function agentRow(
  agent: Agent,
  me: Me,
  showCode: (coded: Coded) => Promise<void>,
  reload: () => Promise<void>,
): HTMLElement {
  const { agent_id: id, name, owner, scopes, status, accountability } = agent;
  const path = `agents/${encodeURIComponent(id)}`;
  const recode = (): void =>
    openDialog(
      {
        title: `A new code for ${name}?`,
        verb: 'Make a code',
        isDangerous: status === 'active',
        act: () => send<Coded>('POST', `${path}/enrolment-code`).then(showCode),
      },
      h(
        'p',
        {},
        status === 'active'
          ? 'Its key is revoked at once, with every passport that it holds or delegated.'
          : 'Its last code stops working.',
      ),
    );
  const deactivate = (): void =>
    openDialog(
      {
        title: `Deactivate ${name}?`,
        verb: 'Deactivate',
        isDangerous: true,
        act: () => send('POST', `${path}/deactivate`).then(reload),
      },
      h('p', {}, 'This is for good, and ends all that it delegated.'),
    );
  const mayRecode = may(me, status === 'active' ? 'admin' : 'standard');
  return h(
    'div',
    { class: 'line' },
    h('span', { class: 'pair' }, h('strong', {}, name), h('small', {}, id)),
    h(
      'span',
      { class: 'pair' },
      h('span', {}, scopes.join(', ') || 'No scopes'),
      h('small', {}, `${accountability}, owned by ${owner}`),
    ),
    badge(TONES[status], status),
    status !== 'deactivated' &&
      may(me, 'standard') &&
      h('div', { class: 'actions' }, mayRecode && button('New code…', recode), button('Deactivate…', deactivate)),
  );
}

export const agents: View = {
  id: 'agents',
  title: 'Agents',
  summary: 'Those that the built-in authority vouches for, and those that ask it to.',
  icon: 'M12 3v4M5 7h14v12H5zM9 12v1M15 12v1M9 16h6',
  isFor: (me) => me.authority && me.routes === null,
  count: async () => (await get<Page<DeviceRequest>>('device-requests', { limit: 10 })).items.length,
  mount({ me, poll, recount }) {
    const issued = h('div', { class: 'stack secret', tabindex: '-1' });
    const reload = (): Promise<void> => load().then(recount);
    const showCode = (coded: Coded): Promise<void> => {
      fill(
        issued,
        notice(
          'good',
          `Run this where ${coded.name} lives. It is not shown again, and lapses `,
          relativeTime(coded.code_expires_at),
        ),
        block(`countersign agent enrol ${coded.resource} --id ${coded.agent_id} --code ${coded.enrolment_code}`),
        h(
          'div',
          { class: 'actions' },
          button('Done', () => fill(issued)),
        ),
      ).focus();
      return reload();
    };
    const devices = liveList<DeviceRequest>({
      empty: '',
      keyOf: ({ user_code }) => user_code,
      render: (request) => deviceRow(request, me, reload),
    });
    const asking = h('section', { class: 'card flush', hidden: true }, devices.element);
    const list = liveList<Agent>({
      empty: 'No agents yet.',
      keyOf: ({ agent_id }) => agent_id,
      render: (agent) => agentRow(agent, me, showCode, reload),
    });
    const pages = pager<number>(() => load());
    const load: () => Promise<void> = poll(async (isCurrent) => {
      const offset = pages.place() ?? 0;
      const [known, waiting] = await Promise.all([
        get<Page<Agent>>('agents', { limit: PAGE, offset }),
        get<Page<DeviceRequest>>('device-requests', { limit: 200 }),
      ]);
      if (!isCurrent()) return;
      list.show(known.items);
      pages.offer(known.items.length === PAGE ? offset + PAGE : undefined);
      devices.show(waiting.items);
      asking.hidden = waiting.items.length === 0;
    }, 3000);

    const { fields, read } = terms();
    const register = form(
      () => send<Coded>('POST', 'agents', read()).then(showCode),
      h('div', { class: 'fields' }, ...fields, submit('Register')),
    );
    return h(
      'div',
      { class: 'stack' },
      asking,
      may(me, 'standard') && card('Register an agent', register, issued),
      h('section', { class: 'card flush' }, list.element, pages.element),
    );
  },
};

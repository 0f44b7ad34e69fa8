import { get, getRoutes, type Page, send } from '../api.js';
import { type Me, may, ROLES } from '../session.js';
import { openDialog } from '../ui/dialog.js';
import { fill, h } from '../ui/dom.js';
import { button, field, form, option, select, submit, textInput } from '../ui/forms.js';
import { liveList } from '../ui/live-list.js';
import { badge, block, card, notice } from '../ui/parts.js';
import { relativeTime } from '../ui/time.js';
import type { View } from '../view.js';

interface Member extends Omit<Me, 'authority'> {
  readonly id: string;
  readonly created_at: string;
  readonly created_by: string;
}

const ROLE_LABELS = Object.fromEntries(ROLES.map((role) => [role, role]));
const ROLE_HINT = 'A readonly member looks. A standard one also reviews and revokes. An admin does everything.';

/** The fields for a role and routes, and a way to read them. */
function rights(known: HTMLDataListElement, member?: Member) {
  const role = Object.assign(select(ROLE_LABELS), { value: member?.role ?? 'standard' });
  const routes = textInput({ value: member?.routes?.join(' '), placeholder: 'All routes', list: known.id });
  return {
    fields: [field('Role', role), field('Routes, with spaces between', routes)],
    read: () => ({ role: role.value, routes: routes.value.match(/\S+/g) }),
  };
}

function row(member: Member, known: HTMLDataListElement, reload: () => Promise<void>): HTMLElement {
  const { id, name, role, routes, created_at, created_by } = member;
  const edit = (): void => {
    const { fields, read } = rights(known, member);
    openDialog(
      { title: `Change ${name}`, verb: 'Save', act: () => send('PATCH', `members/${id}`, read()).then(reload) },
      ...fields,
    );
  };
  const remove = (): void =>
    openDialog(
      {
        title: `Remove ${name}?`,
        verb: 'Remove',
        isDangerous: true,
        act: () => send('DELETE', `members/${id}`).then(reload),
      },
      h('p', {}, 'The key stops working at once, and the name cannot be used again.'),
    );
  return h(
    'div',
    { class: 'line' },
    h(
      'span',
      { class: 'pair' },
      h('strong', {}, name),
      h('small', {}, `Added by ${created_by} `, relativeTime(created_at)),
    ),
    h('small', {}, routes?.join(', ') ?? 'All routes'),
    badge(role === 'admin' ? 'held' : 'plain', role),
    h('div', { class: 'actions' }, button('Change…', edit), button('Remove…', remove)),
  );
}

export const members: View = {
  id: 'members',
  title: 'Members',
  summary: 'Each has a key of their own, and all that they do is recorded under their name.',
  icon: 'M9 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8M2 21c0-4 3-6 7-6s7 2 7 6M16 4.5a4 4 0 0 1 0 7M19 15.5c2 1 3 3 3 5.5',
  isFor: (me) => may(me, 'admin') && me.routes === null,
  mount({ poll }) {
    const known = h('datalist', { id: 'known-routes' });
    const list = liveList<Member>({
      empty: 'No members yet. Only the admin token can sign in.',
      keyOf: ({ id }) => id,
      render: (member) => row(member, known, load),
    });
    const load: () => Promise<void> = poll(async (isCurrent) => {
      const { items } = await get<Page<Member>>('members');
      if (isCurrent()) list.show(items);
    }, 10_000);
    poll(async () => known.append(...(await getRoutes()).map(({ id }) => option(id))));

    const name = textInput({ required: true, maxlength: 64 });
    const { fields, read } = rights(known);
    const issued = h('div', { class: 'stack secret', tabindex: '-1' });
    const add = async (): Promise<void> => {
      const added = await send<Member & { key: string }>('POST', 'members', { name: name.value.trim(), ...read() });
      name.value = '';
      // There is no clipboard to write to on plain HTTP, loopback aside.
      const copy = isSecureContext && button('Copy', () => navigator.clipboard.writeText(added.key));
      const actions = h(
        'div',
        { class: 'actions' },
        copy,
        button('Done', () => fill(issued)),
      );
      fill(
        issued,
        notice('good', `This is the key of ${added.name}. It is not shown again.`),
        block(added.key),
        actions,
      ).focus();
      await load();
    };
    return h(
      'div',
      { class: 'stack' },
      card(
        'Add a member',
        form(
          add,
          h('div', { class: 'fields' }, field('Name', name), ...fields, submit('Add')),
          h('small', {}, ROLE_HINT),
        ),
        issued,
        known,
      ),
      h('section', { class: 'card flush' }, list.element),
    );
  },
};

import { get } from './api.js';
import { poller } from './poller.js';
import { type Me, signOut } from './session.js';
import { fill, h, svg } from './ui/dom.js';
import { button } from './ui/forms.js';
import { brand } from './ui/parts.js';
import { refreshTimes } from './ui/time.js';
import type { View } from './view.js';
import { VIEWS } from './views/views.js';

const RECOUNT_MS = 5000;

function readAddress(): [id: string, argument: string] {
  const [id = '', ...rest] = location.hash.slice(1).split('/');
  try {
    return [id, decodeURIComponent(rest.join('/'))];
  } catch {
    return [id, ''];
  }
}

/** The navigation, and the view that the address names. `onChanged` hears when the member's rights have changed. */
export function shell(me: Me, signal: AbortSignal, onChanged: (me: Me) => void): Node {
  const entries = VIEWS.filter((view) => view.isFor?.(me) ?? true).map((view) => {
    const count = h('span', { class: 'count' });
    const icon = svg('svg', { viewBox: '0 0 24 24', 'aria-hidden': 'true' }, svg('path', { d: view.icon }));
    return { view, count, link: h('a', { href: `#${view.id}` }, icon, view.title, count) };
  });
  const main = h('main', { tabindex: '-1' });
  // The view reports an outage, so this need not.
  const recount = poller(signal, () => {})(async (isCurrent) => {
    refreshTimes();
    const now = await get<Me>('me');
    if (isCurrent() && JSON.stringify(now) !== JSON.stringify(me)) return onChanged(now);
    for (const { view, count } of entries) {
      const waiting = (await view.count?.()) ?? 0;
      if (isCurrent()) count.textContent = waiting > 9 ? '9+' : String(waiting || '');
    }
  }, RECOUNT_MS);

  let open: { view: View; life: AbortController; listeners: ((argument: string) => void)[] } | undefined;
  const navigate = (): void => {
    const [id, argument] = readAddress();
    const view = (entries.find((entry) => entry.view.id === id) ?? entries[0])?.view as View;
    if (open?.view !== view) {
      open?.life.abort();
      open = { view, life: new AbortController(), listeners: [] };
      const { life, listeners } = open;
      const outage = h('p', { class: 'notice bad', role: 'alert' });
      const poll = poller(life.signal, (problem) => {
        const text = problem && `${problem} What you see may be out of date.`;
        if (outage.textContent !== text) fill(outage, text);
      });
      const content = view.mount({ me, signal: life.signal, poll, recount, follow: (one) => listeners.push(one) });
      fill(main, h('header', {}, h('h1', {}, view.title), h('p', { class: 'muted' }, view.summary)), outage, content);
      for (const entry of entries) entry.link.ariaCurrent = entry.view === view ? 'page' : null;
      document.title = `${view.title} · Countersign`;
      main.focus({ preventScroll: true });
      scrollTo(0, 0);
    }
    for (const listener of open.listeners) listener(argument);
  };
  addEventListener('hashchange', navigate, { signal });
  signal.addEventListener('abort', () => open?.life.abort());
  navigate();

  const rights = me.routes ? `${me.role}, on ${me.routes.join(', ')}` : me.role;
  return h(
    'div',
    { class: 'shell' },
    button('Skip to content', () => main.focus(), 'skip'),
    h(
      'aside',
      {},
      brand(),
      h('nav', { 'aria-label': 'Views' }, ...entries.map(({ link }) => link)),
      h(
        'div',
        { class: 'me' },
        h('div', {}, h('strong', {}, me.name), h('small', {}, rights)),
        button('Sign out', () => signOut()),
      ),
    ),
    main,
  );
}

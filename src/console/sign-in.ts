import { ask } from './api.js';
import { keepKey, type Me } from './session.js';
import { h } from './ui/dom.js';
import { field, form, submit } from './ui/forms.js';
import { brand, notice } from './ui/parts.js';

export function signIn(why: string, onSignedIn: (me: Me) => void): Node {
  const input = h('input', { type: 'password', required: true, autocomplete: 'current-password' });
  const enter = async (): Promise<void> => {
    const key = input.value.trim();
    const me: Me = await (await ask('GET', 'me', { key })).json();
    keepKey(key);
    onSignedIn(me);
  };
  document.title = 'Sign in · Countersign';
  return h(
    'main',
    { class: 'sign-in card stack' },
    brand(),
    h('h1', {}, 'Sign in'),
    why && notice('warn', why),
    form(enter, field('Key', input, 'Your member key, or the admin token. Only this tab keeps it.'), submit('Sign in')),
  );
}

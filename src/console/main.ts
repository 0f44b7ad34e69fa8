import { get, messageOf } from './api.js';
import { currentKey, type Me, takeKeyFromLink } from './session.js';
import { shell } from './shell.js';
import { signIn } from './sign-in.js';

let screen = new AbortController();

function show(build: (signal: AbortSignal) => Node): void {
  screen.abort();
  screen = new AbortController();
  document.body.replaceChildren(build(screen.signal));
}

function showSignIn(why: string): void {
  show(() => signIn(why, showShell));
  document.querySelector('input')?.focus();
}

function showShell(me: Me): void {
  show((signal) => shell(me, signal, showShell));
}

async function start(): Promise<void> {
  if (currentKey() === null) return showSignIn('');
  await get<Me>('me').then(showShell, (error: unknown) => showSignIn(messageOf(error)));
}

addEventListener('signedout', (event) => showSignIn((event as CustomEvent<string>).detail));
addEventListener('hashchange', () => takeKeyFromLink() && start());
takeKeyFromLink();
await start();

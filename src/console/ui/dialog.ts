import { type Child, h } from './dom.js';
import { button, form, submit } from './forms.js';

export interface Question {
  readonly title: string;
  readonly verb: string;
  readonly isDangerous?: boolean;
  /** The dialog closes when this succeeds, and shows what it throws. */
  act(): Promise<unknown>;
}

export function openDialog({ title, verb, isDangerous, act }: Question, ...content: Child[]): void {
  const close = (): void => dialog.close();
  const actions = h(
    'div',
    { class: 'actions' },
    button('Cancel', close),
    submit(verb, isDangerous ? 'danger' : 'primary'),
  );
  const dialog = h(
    'dialog',
    { class: 'card', 'aria-label': title },
    form(() => act().then(close), h('h2', {}, title), ...content, actions),
  );
  dialog.addEventListener('close', () => {
    dialog.remove();
    // What opened it may be gone by now.
    if (document.activeElement === document.body) document.querySelector('main')?.focus({ preventScroll: true });
  });
  // In the view, so that it goes when that does.
  document.querySelector('main')?.append(dialog);
  dialog.showModal();
}

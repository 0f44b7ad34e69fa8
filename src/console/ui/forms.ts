import { messageOf } from '../api.js';
import { type Attributes, type Child, fill, h } from './dom.js';

let lastId = 0;

export function field(label: string, control: HTMLElement, hint?: string): HTMLElement {
  control.id = `field-${++lastId}`;
  if (hint) control.setAttribute('aria-describedby', `${control.id}-hint`);
  const help = hint && h('small', { id: `${control.id}-hint` }, hint);
  return h('div', { class: 'field' }, h('label', { for: control.id }, label), control, help);
}

export function textInput(attributes: Attributes = {}): HTMLInputElement {
  return h('input', { autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', ...attributes });
}

export function codeInput(rows: number, value = ''): HTMLTextAreaElement {
  return Object.assign(h('textarea', { class: 'code', rows, spellcheck: 'false', autocapitalize: 'off' }), { value });
}

export function option(value: string, label = value): HTMLOptionElement {
  return h('option', { value }, label);
}

/** `choices` has the label of each value. */
export function select(choices: Readonly<Record<string, string>>, onChange?: () => unknown): HTMLSelectElement {
  const element = h('select', {}, ...Object.entries(choices).map(([value, label]) => option(value, label)));
  if (onChange) element.addEventListener('change', onChange);
  return element;
}

export function checkbox(label: string, input: HTMLInputElement): HTMLElement {
  input.type = 'checkbox';
  return h('label', { class: 'check' }, input, label);
}

export function button(label: string, onClick: () => unknown, style?: string): HTMLButtonElement {
  const element = h('button', { type: 'button', class: style }, label);
  element.addEventListener('click', onClick);
  return element;
}

export function submit(label: string, style = 'primary', value?: string): HTMLButtonElement {
  return h('button', { type: 'submit', class: style, value }, label);
}

/** Runs `act` with the pressed button's value, one run at a time, and shows what it throws. */
export function form(act: (value: string) => Promise<unknown>, ...children: Child[]): HTMLFormElement {
  const problem = h('p', { class: 'notice bad', role: 'alert' });
  const element = h('form', { class: 'stack' }, ...children, problem);
  element.addEventListener('submit', async (event) => {
    event.preventDefault();
    // Not by disabling the button, which would drop the focus.
    if (element.ariaBusy) return;
    element.ariaBusy = 'true';
    fill(problem);
    await act(event.submitter?.getAttribute('value') ?? '').catch((error: unknown) => fill(problem, messageOf(error)));
    element.ariaBusy = null;
  });
  return element;
}

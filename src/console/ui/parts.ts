import { type Child, h } from './dom.js';

export type Tone = 'good' | 'warn' | 'held' | 'bad' | 'plain';

export function brand(): HTMLElement {
  return h('div', { class: 'brand' }, h('img', { src: 'console/logo.svg', alt: '' }), 'Countersign');
}

export function badge(tone: Tone, label: string): HTMLElement {
  return h('span', { class: `badge ${tone}` }, label.replaceAll('_', ' '));
}

export function notice(tone: Tone, ...content: Child[]): HTMLElement {
  return h('p', { class: `notice ${tone}` }, ...content);
}

export function card(title: string, ...content: Child[]): HTMLElement {
  return h('section', { class: 'card stack' }, h('h2', {}, title), ...content);
}

export function code(text: string): HTMLElement {
  return h('code', {}, text);
}

export function block(text: string): HTMLElement {
  return h('pre', {}, text);
}

export function folded(title: string, ...content: Child[]): HTMLDetailsElement {
  return h('details', {}, h('summary', {}, title), h('div', { class: 'stack' }, ...content));
}

/** Names with their values. Those without a value are left out. */
export function facts(values: Readonly<Record<string, Child>>): HTMLElement {
  const given = Object.entries(values).filter(([, value]) => value);
  return h('dl', {}, ...given.flatMap(([name, value]) => [h('dt', {}, name), h('dd', {}, value)]));
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

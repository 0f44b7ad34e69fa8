import { fill, h } from './dom.js';

const FOCUSABLE = 'a, button, input, select, summary, textarea';

export interface LiveListOptions<T> {
  readonly class?: string;
  /** What to say when there is nothing. */
  readonly empty: string;
  keyOf(item: T): string;
  render(item: T): HTMLElement;
}

export interface LiveList<T> {
  readonly element: HTMLElement;
  show(items: readonly T[]): void;
}

/** A list that leaves unchanged rows alone, so that polling disturbs no focus, selection or typing. */
export function liveList<T>({ class: style = 'rows', empty, keyOf, render }: LiveListOptions<T>): LiveList<T> {
  const list = h('ul', { class: style });
  const note = h('p', { class: 'empty' }, 'Loading…');
  let rows = new Map<string, { readonly row: HTMLElement; readonly source: string }>();

  const rowFor = (item: T): { row: HTMLElement; source: string } => {
    const [known, source] = [rows.get(keyOf(item)), JSON.stringify(item)];
    const row = known?.row ?? h('li');
    if (known?.source === source) return known;
    const focused = [...row.querySelectorAll(FOCUSABLE)].indexOf(document.activeElement as Element);
    fill(row, render(item));
    row.querySelectorAll<HTMLElement>(FOCUSABLE)[focused]?.focus({ preventScroll: true });
    return { row, source };
  };

  return {
    element: h('div', {}, list, note),
    show(items) {
      const next = new Map(items.map((item) => [keyOf(item), rowFor(item)]));
      for (const [key, { row }] of rows) if (!next.has(key)) row.remove();
      for (const [index, { row }] of [...next.values()].entries()) {
        if (list.children[index] !== row) list.insertBefore(row, list.children[index] ?? null);
      }
      rows = next;
      fill(note, empty).hidden = items.length > 0;
    },
  };
}

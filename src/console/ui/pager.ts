import { h } from './dom.js';
import { button } from './forms.js';

export interface Pager<T> {
  readonly element: HTMLElement;
  /** The offset or cursor of the page to show. Undefined for the first. */
  place(): T | undefined;
  /** Says where the next page starts, if there is one. */
  offer(next: T | undefined): void;
  reset(): void;
}

export function pager<T>(onTurn: () => unknown): Pager<T> {
  const places: T[] = [];
  let next: T | undefined;
  const turn = (move: () => unknown) => (): void => {
    move();
    next = undefined;
    onTurn();
  };
  const back = button(
    'Previous',
    turn(() => places.pop()),
  );
  const on = button(
    'Next',
    turn(() => next !== undefined && places.push(next)),
  );
  const element = h('div', { class: 'actions pager', hidden: true }, back, on);
  return {
    element,
    place: () => places.at(-1),
    offer(place) {
      next = place;
      back.disabled = places.length === 0;
      on.disabled = next === undefined;
      element.hidden = back.disabled && on.disabled;
    },
    reset: turn(() => places.splice(0)),
  };
}

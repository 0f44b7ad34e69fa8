import { revealed } from './unseen.js';

export type Child = Node | string | false | null | undefined;

export type Attributes = Readonly<Record<string, string | number | boolean | undefined>>;

/** A string becomes a text node, never markup, with its invisible characters shown. */
export function fill<E extends Element>(element: E, ...children: Child[]): E {
  const nodes = children.flatMap((child) => (typeof child === 'string' ? revealed(child) : child || []));
  element.replaceChildren(...nodes.filter((node) => node !== ''));
  return element;
}

function build<E extends Element>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : String(value));
  }
  return fill(element, ...children);
}

export function h<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[K] {
  return build(document.createElement(tag), attributes, children);
}

export function svg(tag: keyof SVGElementTagNameMap, attributes: Attributes, ...children: Child[]): SVGElement {
  return build(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

/** The address of a view, or of one thing in it. */
export function addressOf(view: string, argument: string): string {
  return `#${view}/${encodeURIComponent(argument.replace(/\p{Cs}/gu, '\ufffd'))}`;
}

import { type Refusal, refuse } from '../model/refusal.js';
import { PathTable, type TemplatePart } from './path-table.js';

export interface Routed<T> {
  readonly value: T;
  readonly parts: readonly TemplatePart[];
}

interface Entry<T> extends Routed<T> {
  readonly methods: readonly string[] | undefined;
  readonly order: number;
  /** Equal for two templates that only a strict server can tell apart. */
  readonly laxShape: string;
}

export function ambiguousPath(why: string): Refusal {
  return refuse('path.ambiguous', `The path ${why}, so the upstream might read it differently.`);
}

/**
 * Routes in order of precedence. A request cannot dodge a route with a spelling difference that the upstream ignores.
 */
export class RouteTable<T> {
  readonly #exact = new PathTable<Entry<T>>();
  readonly #lax = new PathTable<Entry<T>>();
  #size = 0;

  /** No `methods` means all. */
  add(parts: readonly TemplatePart[], methods: readonly string[] | undefined, value: T): void {
    const laxParts = parts.flatMap((part): TemplatePart[] =>
      part.type === 'literal' ? laxSegments([part.text]).map((text) => ({ type: 'literal', text })) : [part],
    );
    const laxShape = laxParts.map((part) => (part.type === 'literal' ? part.text : `{${part.type}}`)).join('/');
    const entry = { value, parts, methods, laxShape, order: this.#size++ };
    this.#exact.add(parts, entry);
    this.#lax.add(laxParts, entry);
  }

  /** The first route that matches, unless a laxer server would have matched one before it. */
  match(method: string, segments: readonly string[]): Routed<T> | Refusal | undefined {
    const allowsMethod = ({ methods }: Entry<T>, name: string): boolean => methods?.includes(name) ?? true;
    const entry = this.#exact.first(segments, (other) => allowsMethod(other, method));
    if (!entry || entry.order === 0) return entry;
    // Most servers answer HEAD with the handler for GET.
    const takesPrecedence = (other: Entry<T>): boolean =>
      other.order < entry.order &&
      other.laxShape !== entry.laxShape &&
      (allowsMethod(other, method) || (method === 'HEAD' && allowsMethod(other, 'GET')));
    if (!this.#lax.first(laxSegments(segments), takesPrecedence)) return entry;
    return ambiguousPath('would match an earlier route but for letter case, punctuation, or HEAD in place of GET');
  }
}

/** What a chain of servers could make of a decoded segment by decoding it again, or by normalising its Unicode. */
export function loosestDecoding(segment: string): string {
  return segment
    .normalize('NFKC')
    .replace(/%(?:25)*([2-7][\da-f]|00)/gi, (_escape, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

const PLAIN_SEGMENT = /^[a-z0-9_-]+$/;

/**
 * Normalises segments as the most lenient server would: it ignores letter case, `;` parameters, empty segments and
 * trailing dots.
 */
export function laxSegments(segments: readonly string[]): string[] {
  const lax: string[] = [];
  for (const segment of segments) {
    if (PLAIN_SEGMENT.test(segment)) lax.push(segment);
    else lax.push(...loosestDecoding(segment).split('/').map(laxSegment).filter(Boolean));
  }
  return lax;
}

function laxSegment(segment: string): string {
  const [name = ''] = segment.toUpperCase().toLowerCase().split(';');
  let end = name.length;
  while (end > 0 && (name[end - 1] === '.' || name[end - 1] === ' ')) end--;
  return name.slice(0, end);
}

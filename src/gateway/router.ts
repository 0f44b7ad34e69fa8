import type { PathAllowance, RouteConfig } from '../config/route-schema.js';
import { PathTable, paramsOf, parseTemplate, type TemplatePart } from '../model/path-table.js';
import { type Refusal, refuse } from '../model/refusal.js';
import { ambiguous, laxSegments, type Path } from './path.js';

interface Entry<T> {
  readonly route: T;
  readonly order: number;
  readonly parts: readonly TemplatePart[];
  /** The same for two templates that only a strict server tells apart. */
  readonly laxShape: string;
}

export interface Match<T> {
  readonly route: T;
  readonly params: ReadonlyMap<string, string>;
}

const FORMS: Readonly<Record<PathAllowance, string>> = {
  encoded_slash: 'an encoded slash',
  double_slash: 'a double slash',
  semicolon: 'a semicolon',
};

const NEEDLESS_ESCAPE = /%(?:3\d|[46][1-9a-f]|[57][0-9a]|2[de]|5f)/i;

/** Picks the first route that matches, and refuses a path that an upstream could take for another route's. */
export class Router<T extends { readonly config: RouteConfig }> {
  readonly #exact = new PathTable<Entry<T>>();
  readonly #lax = new PathTable<Entry<T>>();

  constructor(routes: readonly T[]) {
    for (const [order, route] of routes.entries()) {
      const parts = parseTemplate(route.config.path) as TemplatePart[];
      const laxParts = parts.flatMap((part): TemplatePart[] =>
        part.type === 'literal' ? laxSegments([part.text]).map((text) => ({ type: 'literal', text })) : [part],
      );
      const laxShape = laxParts.map((part) => (part.type === 'literal' ? part.text : `{${part.type}}`)).join('/');
      const entry = { route, order, parts, laxShape };
      this.#exact.add(parts, entry);
      this.#lax.add(laxParts, entry);
    }
  }

  match(method: string, path: Path): Match<T> | Refusal {
    const takesMethod = ({ route }: Entry<T>): boolean => route.config.methods?.includes(method) ?? true;
    const entry = this.#exact.first(path.segments, takesMethod);
    const unallowed = path.needs.find((form) => !entry?.route.config.allow_in_path.includes(form));
    if (unallowed) return ambiguous(`has ${FORMS[unallowed]}`);
    if (!entry) return refuse('route.no_match', 'No route matches this method and path.');

    const isRival = (other: Entry<T>): boolean =>
      other.order < entry.order && other.laxShape !== entry.laxShape && takesMethod(other);
    if (this.#lax.first(laxSegments(path.segments), isRival)) {
      return ambiguous("differs from an earlier route's only in case, slashes or punctuation");
    }
    const escapesLiteral = (part: TemplatePart, at: number): boolean =>
      part.type === 'literal' && NEEDLESS_ESCAPE.test(path.rawSegments[at] ?? '');
    if (path.segments !== path.rawSegments && entry.parts.some(escapesLiteral)) {
      return ambiguous('escapes a letter or digit of the route');
    }
    return { route: entry.route, params: paramsOf(entry.parts, path.segments) };
  }
}

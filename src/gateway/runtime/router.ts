import type { PathAllowance, RouteConfig } from '../../config/route-schema.js';
import { Refusal, refuse } from '../../model/refusal.js';
import { paramsOf, parseTemplate, type TemplatePart } from '../../routing/path-table.js';
import type { RequestPath } from '../../routing/request-path.js';
import { ambiguousPath, RouteTable } from '../../routing/route-table.js';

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
  readonly #table = new RouteTable<T>();

  constructor(routes: readonly T[]) {
    for (const route of routes) {
      this.#table.add(parseTemplate(route.config.path) as TemplatePart[], route.config.methods, route);
    }
  }

  match(method: string, path: RequestPath): Match<T> | Refusal {
    const entry = this.#table.match(method, path.segments);
    if (entry instanceof Refusal) return entry;
    const unallowed = path.needs.find((form) => !entry?.value.config.allow_in_path.includes(form));
    if (unallowed) return ambiguousPath(`has ${FORMS[unallowed]}`);
    if (!entry) return refuse('route.no_match', 'No route matches this method and path.');
    const escapesLiteral = (part: TemplatePart, at: number): boolean =>
      part.type === 'literal' && NEEDLESS_ESCAPE.test(path.rawSegments[at] ?? '');
    if (path.segments !== path.rawSegments && entry.parts.some(escapesLiteral)) {
      return ambiguousPath('escapes a letter or digit of the route');
    }
    return { route: entry.value, params: paramsOf(entry.parts, path.segments) };
  }
}

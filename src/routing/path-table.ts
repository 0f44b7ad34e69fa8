/** One segment of a path template: itself, any one segment, or all that is left. */
export type TemplatePart =
  | { readonly type: 'literal'; readonly text: string }
  | { readonly type: 'param'; readonly name: string }
  | { readonly type: 'rest' };

/** None for `/`, and a last empty one after a trailing slash. */
export function splitPath(path: string): string[] {
  const segments: string[] = [];
  // `split` is a call into V8's runtime, which is slower than this.
  for (let from = 1; path !== '/' && from > 0; ) {
    const slash = path.indexOf('/', from);
    segments.push(slash < 0 ? path.slice(from) : path.slice(from, slash));
    from = slash + 1;
  }
  return segments;
}

/** The parts of a template such as `/orders/{id}/**`, or a sentence that says what is wrong with it. */
export function parseTemplate(template: string): TemplatePart[] | string {
  if (!template.startsWith('/')) return 'a path starts with "/"';
  const segments = splitPath(template);
  const parts: TemplatePart[] = [];
  for (const [index, segment] of segments.entries()) {
    const isLast = index === segments.length - 1;
    const name = /^\{([A-Za-z_][\w-]*)\}$/.exec(segment)?.[1];
    if (name !== undefined) {
      if (parts.some((part) => part.type === 'param' && part.name === name)) return `{${name}} is used twice`;
      parts.push({ type: 'param', name });
    } else if (segment === '**' && isLast) parts.push({ type: 'rest' });
    else if (/[{}*]/.test(segment)) return '{name} stands for one whole segment, and only a final /** for the rest';
    else if (/[?#\\]/.test(segment)) return 'a path has no query, fragment or backslash';
    else if (segment === '.' || segment === '..' || (segment === '' && !isLast)) {
      return 'a path has no empty, "." or ".." segment';
    } else {
      try {
        parts.push({ type: 'literal', text: decodeURIComponent(segment) });
      } catch {
        return 'a "%" starts the escape of a UTF-8 character';
      }
    }
  }
  return parts;
}

export function paramsOf(parts: readonly TemplatePart[], segments: readonly string[]): Map<string, string> {
  const params = new Map<string, string>();
  for (let index = 0; index < parts.length; index++) {
    const part = parts[index] as TemplatePart;
    if (part.type === 'param') params.set(part.name, segments[index] ?? '');
  }
  return params;
}

interface Entry<T> {
  readonly order: number;
  readonly value: T;
}

class Branch<T> {
  readonly literals = new Map<string, Branch<T>>();
  param: Branch<T> | undefined;
  readonly ending: Entry<T>[] = [];
  readonly open: Entry<T>[] = [];
}

/** Finds the first template added that matches a path, without trying each in turn. */
export class PathTable<T> {
  readonly #root = new Branch<T>();
  #size = 0;

  add(parts: readonly TemplatePart[], value: T): void {
    let branch = this.#root;
    for (const part of parts) {
      if (part.type === 'param') {
        branch.param ??= new Branch();
        branch = branch.param;
      } else if (part.type === 'literal') {
        const next = branch.literals.get(part.text) ?? new Branch<T>();
        branch.literals.set(part.text, next);
        branch = next;
      }
    }
    (parts.at(-1)?.type === 'rest' ? branch.open : branch.ending).push({ order: this.#size++, value });
  }

  first(segments: readonly string[], suits: (value: T) => boolean): T | undefined {
    return earliest(this.#root, segments, 0, suits, undefined)?.value;
  }
}

function earliest<T>(
  branch: Branch<T>,
  segments: readonly string[],
  depth: number,
  suits: (value: T) => boolean,
  soFar: Entry<T> | undefined,
): Entry<T> | undefined {
  let best = earlierOf(branch.open, suits, soFar);
  const segment = segments[depth];
  if (segment === undefined) return earlierOf(branch.ending, suits, best);
  const literal = branch.literals.size > 0 && branch.literals.get(segment);
  if (literal) best = earliest(literal, segments, depth + 1, suits, best);
  return branch.param && segment !== '' ? earliest(branch.param, segments, depth + 1, suits, best) : best;
}

function earlierOf<T>(
  entries: readonly Entry<T>[],
  suits: (value: T) => boolean,
  best: Entry<T> | undefined,
): Entry<T> | undefined {
  for (const entry of entries) {
    if (best && best.order < entry.order) break;
    if (suits(entry.value)) return entry;
  }
  return best;
}

/** One segment of a path template: a literal, a parameter that matches any one segment, or the rest of the path. */
export type TemplatePart =
  | { readonly type: 'literal'; readonly text: string }
  | { readonly type: 'param'; readonly name: string }
  | { readonly type: 'rest' };

/** Splits a path into segments. `/` has none, and a trailing slash gives a final empty segment. */
export function splitPath(path: string): string[] {
  return path === '/' ? [] : path.slice(1).split('/');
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
    } else if (segment === '**' && isLast) {
      parts.push({ type: 'rest' });
    } else if (/[{}*]/.test(segment)) {
      return '{name} stands for one whole segment, and only a final /** for the rest';
    } else if (/[?#\\]/.test(segment)) {
      return 'a path has no query, fragment or backslash';
    } else if (segment === '.' || segment === '..' || (segment === '' && !isLast)) {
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

class TrieNode<T> {
  readonly literals = new Map<string, TrieNode<T>>();
  param: TrieNode<T> | undefined;
  readonly exactEntries: Entry<T>[] = [];
  readonly restEntries: Entry<T>[] = [];
}

/** Finds the first template added that matches a path, without trying each in turn. */
export class PathTable<T> {
  readonly #root = new TrieNode<T>();
  #size = 0;

  add(parts: readonly TemplatePart[], value: T): void {
    let node = this.#root;
    for (const part of parts) {
      if (part.type === 'param') {
        node.param ??= new TrieNode();
        node = node.param;
      } else if (part.type === 'literal') {
        const next = node.literals.get(part.text) ?? new TrieNode<T>();
        node.literals.set(part.text, next);
        node = next;
      }
    }
    const entries = parts.at(-1)?.type === 'rest' ? node.restEntries : node.exactEntries;
    entries.push({ order: this.#size++, value });
  }

  first(segments: readonly string[], accepts: (value: T) => boolean): T | undefined {
    return findEarliest(this.#root, segments, 0, accepts, undefined)?.value;
  }
}

function findEarliest<T>(
  node: TrieNode<T>,
  segments: readonly string[],
  depth: number,
  accepts: (value: T) => boolean,
  soFar: Entry<T> | undefined,
): Entry<T> | undefined {
  let best = firstAccepted(node.restEntries, accepts, soFar);
  const segment = segments[depth];
  if (segment === undefined) return firstAccepted(node.exactEntries, accepts, best);
  const literal = node.literals.size > 0 && node.literals.get(segment);
  if (literal) best = findEarliest(literal, segments, depth + 1, accepts, best);
  if (node.param && segment !== '') best = findEarliest(node.param, segments, depth + 1, accepts, best);
  return best;
}

function firstAccepted<T>(
  entries: readonly Entry<T>[],
  accepts: (value: T) => boolean,
  best: Entry<T> | undefined,
): Entry<T> | undefined {
  for (const entry of entries) {
    if (best && best.order < entry.order) break;
    if (accepts(entry.value)) return entry;
  }
  return best;
}

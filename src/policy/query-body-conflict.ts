import { ArgObject } from './arg-object.js';
import { UNREAD_ARGS } from './args.js';
import type { Facts } from './facts.js';
import { Undecidable } from './truth.js';
import type { ValuePath } from './value-path.js';

const IN_QUERY = new Undecidable('the query has the same name, or cannot be read');
const IN_BODY = new Undecidable('the body has the same name, or cannot be read');

/**
 * Wraps an `args` or `request.query` path so that it is undecidable when its first name is in both the body and the
 * query. Many servers merge the two, and they differ on which wins. To use this on a query path, read the body first.
 */
export function withQueryBodyConflictCheck(path: ValuePath): ValuePath {
  const { root, rootName, steps } = path;
  const name = steps.find((step) => typeof step === 'string');
  if (name === undefined || (rootName !== 'args' && rootName !== 'request.query')) return path;
  const readsBody = rootName === 'args';
  const conflict = readsBody ? IN_QUERY : IN_BODY;
  const read = (facts: Facts): unknown => {
    const otherFields = readsBody ? facts.query : bodyFields(facts);
    return mayHave(otherFields, name) ? conflict : root.read(facts, '');
  };
  return { ...path, root: { ...root, read } };
}

/** Only JSON and form bodies have fields; an uploaded file has none. MCP list filtering runs with no body at all. */
function bodyFields({ action, args }: Facts): unknown {
  if (args === UNREAD_ARGS) return undefined;
  return /json|form/i.test(action.headers.get('content-type') ?? '') ? args.value : undefined;
}

function mayHave(fields: unknown, name: string): boolean {
  return fields instanceof Undecidable || (fields instanceof ArgObject && fields.get(name) !== undefined);
}

import { visit } from 'jsonc-parser';
import { refuse } from '../model/refusal.js';
import { ArgObject, MAX_DEPTH } from './arg-object.js';
import { JsonNumber } from './decimal.js';
import { Undecidable } from './truth.js';

const MAX_JSON_VALUES = 200_000;
const MAX_BACKSLASHES = 1_000_000;

export const MALFORMED: Undecidable = new Undecidable('the body is not valid JSON');
const TOO_DEEP = new Undecidable(`the body nests more than ${MAX_DEPTH} levels deep`);
const TOO_MANY = new Undecidable(`the body has more than ${MAX_JSON_VALUES} values`);
const LONE_SURROGATE = new Undecidable('the body has half of a surrogate pair');
const TOO_MANY_BLANKS = new Undecidable('the body has 65536 blanks in a row');
const TOO_MANY_BACKSLASHES = new Undecidable(`the body has more than ${MAX_BACKSLASHES} backslashes`);
const DUPLICATE = refuse('body.duplicate_key', 'An object in the JSON body has the same key twice. Send each once.');

/**
 * Parses JSON, with objects as ArgObject and numbers as JsonNumber. Returns Undecidable for text that cannot be judged,
 * and a Refusal for a duplicate key.
 */
export function readJson(text: string): unknown {
  // The scanner allocates about thirty bytes for each blank in a run of them.
  if (/(?<![ \t])[ \t]{65536}/.test(text)) return TOO_MANY_BLANKS;
  if (hasTooManyBackslashes(text)) return TOO_MANY_BACKSLASHES;
  const top: unknown[] = [];
  const open: (unknown[] | Map<string, unknown>)[] = [top];
  let name = '';
  let count = 0;
  let hasDuplicate = false;

  const add = (value: unknown): void => {
    if (++count > MAX_JSON_VALUES) throw TOO_MANY;
    const parent = open.at(-1) ?? top;
    if (Array.isArray(parent)) {
      parent.push(value);
    } else {
      hasDuplicate ||= parent.has(name);
      parent.set(name, value);
    }
  };
  const begin = (container: unknown[] | Map<string, unknown>): void => {
    if (open.length > MAX_DEPTH) throw TOO_DEEP;
    add(Array.isArray(container) ? container : new ArgObject(container));
    open.push(container);
  };
  const wellFormed = (string: string): string => {
    if (/\p{Surrogate}/u.test(string)) throw LONE_SURROGATE;
    return string;
  };

  // The parser recurses and recovers from errors; throwing is the only way to stop it.
  try {
    visit(
      text,
      {
        onObjectBegin: () => begin(new Map()),
        onArrayBegin: () => begin([]),
        onObjectEnd: () => open.pop(),
        onArrayEnd: () => open.pop(),
        onObjectProperty: (key) => {
          name = wellFormed(key);
        },
        onLiteralValue: (value: unknown, offset, length) => {
          if (typeof value === 'number') add(new JsonNumber(text.slice(offset, offset + length)));
          else add(typeof value === 'string' ? wellFormed(value) : value);
        },
        onError: () => {
          throw MALFORMED;
        },
      },
      { disallowComments: true },
    );
  } catch (error) {
    if (error instanceof Undecidable) return error;
    throw error;
  }
  return hasDuplicate ? DUPLICATE : top[0];
}

/** The scanner concatenates the string again at each escape, so escapes are by far its most expensive input. */
function hasTooManyBackslashes(text: string): boolean {
  if (text.length <= MAX_BACKSLASHES) return false;
  let count = 0;
  for (let at = text.indexOf('\\'); at >= 0; at = text.indexOf('\\', at + 1)) {
    if (++count > MAX_BACKSLASHES) return true;
  }
  return false;
}

import { LRUCache } from 'lru-cache';
import { type Dictionary, type InnerList, type Item, parseList } from 'structured-headers';
import { tryParse } from './structured.js';

const LABEL = '([a-z][a-z0-9_-]*)';
const PARAMETER = /;([a-z]+)=(?:([1-9]\d{0,14})|"([ !#-[\]-~]*)")/gy;
const ONE_INPUT = new RegExp(`^${LABEL}=(\\("[@a-z-]+"(?: "[@a-z-]+")*\\))`);
const ONE_VALUE = new RegExp(`^${LABEL}=:(.{86}==):$`);
const NO_PARAMETERS = new Map();

const componentLists = new LRUCache<string, Item[]>({
  max: 1000,
  maxSize: 1 << 20,
  sizeCalculation: (_, text) => text.length,
});

/** A member whose text is already its strict form, and so need not be written out again. */
export type FastParsedMember = [...InnerList, text: string];

/**
 * A fast path for the simplest spelling of a single signature. It returns what `structured-headers` would, or undefined
 * for any other input. That library reads a character at a time, which takes a third of a request's verification time.
 */
export function tryFastParse(text: string): Dictionary | undefined {
  const value = ONE_VALUE.exec(text);
  if (value) {
    // Node skips invalid base64 characters, so accept the bytes only if they encode back to the same text.
    const bytes = Buffer.from(value[2] as string, 'base64');
    return bytes.toString('base64') === value[2] ? new Map().set(value[1], [bytes, NO_PARAMETERS]) : undefined;
  }
  const input = ONE_INPUT.exec(text);
  if (!input) return undefined;
  const [start, label = '', list = ''] = input;
  const params = new Map<string, string | number>();
  PARAMETER.lastIndex = start.length;
  while (PARAMETER.lastIndex < text.length) {
    const [, name, number, string] = PARAMETER.exec(text) ?? [];
    if (name === undefined || params.has(name)) return undefined;
    params.set(name, string ?? Number(number));
  }
  const items = componentLists.get(list) ?? parseComponents(list);
  if (!items) return undefined;
  const member: FastParsedMember = [items, params, text.slice(label.length + 1)];
  return new Map().set(label, member);
}

function parseComponents(list: string): Item[] | undefined {
  const items = tryParse(() => (parseList(list)[0] as InnerList)[0]);
  // Copy the key, since a string slice would keep the whole header alive.
  if (items) componentLists.set(structuredClone(list), items);
  return items;
}

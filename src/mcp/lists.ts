import { visit } from 'jsonc-parser';
import { foldName } from '../policy/arg-object.js';
import { asText, isJsonObject, type JsonObject } from '../util/json.js';

/** The members of a result that are lists, and the member by which each entry is known. */
const LISTS = {
  tools: 'name',
  prompts: 'name',
  resources: 'uri',
  resourceTemplates: 'uriTemplate',
  tasks: 'taskId',
} as const;

export type ListName = keyof typeof LISTS;

/** Whether this caller may see an entry. It rejects if that cannot be told. */
export type ListFilter = (list: ListName, name: string, entry: JsonObject) => boolean | Promise<boolean>;

const FOLDED_LISTS = new Set(Object.keys(LISTS).map(foldName));
const MIGHT_NAME_LIST = /"(?:tools|prompts|resources|resourcetemplates|tasks)"|\\u|[İı]/iu;

/**
 * Whether any client could find a list in this JSON text, whichever of two equal keys it keeps and however it matches
 * names. Lists are known by their shape, because a resumed stream does not say what it answers.
 */
export function mightHoldList(text: string): boolean {
  if (!MIGHT_NAME_LIST.test(text)) return false;
  let found = false;
  let depth = 0;
  let isInResult = false;
  visit(text, {
    onObjectBegin: () => void depth++,
    onObjectEnd: () => void depth--,
    onObjectProperty(key) {
      if (depth === 1) isInResult = foldName(key) === 'RESULT';
      else if (depth === 2 && isInResult && FOLDED_LISTS.has(foldName(key))) found = true;
    },
  });
  return found;
}

/** The message with only what the caller may see, and no second spelling of anything. Throws if that cannot be done. */
export async function filterLists(message: JsonObject, isVisible: ListFilter): Promise<JsonObject> {
  const { result, ...envelope } = without(message, (key) => key !== 'result' && foldName(key) === 'RESULT');
  if (!isJsonObject(result)) return { ...envelope, result };
  const filtered = without(result, (key) => FOLDED_LISTS.has(foldName(key)));
  for (const [list, nameKey] of Object.entries(LISTS) as [ListName, string][]) {
    const entries = result[list];
    if (entries === undefined) continue;
    if (!Array.isArray(entries)) throw new Error(`"${list}" is not a list`);
    const shown: JsonObject[] = [];
    for (const entry of entries.filter(isJsonObject)) {
      const name = asText(entry[nameKey]);
      const hasOneName = Object.keys(entry).filter((key) => foldName(key) === foldName(nameKey)).length === 1;
      if (name !== undefined && hasOneName && (await isVisible(list, name, entry))) shown.push(entry);
    }
    filtered[list] = shown;
  }
  // It is now one caller's list, which no shared cache may keep.
  if (filtered.cacheScope !== undefined) filtered.cacheScope = 'private';
  return { ...envelope, result: filtered };
}

function without(object: JsonObject, isDropped: (key: string) => boolean): Record<string, unknown> {
  return Object.fromEntries(Object.entries(object).filter(([key]) => !isDropped(key)));
}

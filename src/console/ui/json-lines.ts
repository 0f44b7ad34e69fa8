import { type Child, h } from './dom.js';

const MAX_LENGTH = 16 * 1024;
const MAX_DEPTH = 12;
/** A string, an empty pair of brackets, a mark of structure, or whatever lies between those. */
const TOKEN = /"(?:[^"\\]|\\.)*"|\{\}|\[\]|[{}[\],]|[^"{}[\],]+|./gs;

/** Lays JSON out a member to a line without parsing it. The style sheet does the spacing, so the text stays as it was. */
export function jsonLines(json: string): Child[] {
  if (json.length > MAX_LENGTH || json.includes('\n')) return [json];
  const lines: Child[] = [];
  let [line, depth] = ['', 0];
  const endLine = (): void => {
    const indent = '  '.repeat(Math.max(0, Math.min(depth, MAX_DEPTH)));
    if (line) lines.push(h('span', { class: 'json-line', 'data-indent': indent }, h('span', {}, line)));
    line = '';
  };
  for (const token of json.match(TOKEN) ?? []) {
    if (token === '}' || token === ']') {
      endLine();
      depth--;
    }
    line += token;
    if (token === '{' || token === '[' || token === ',') endLine();
    if (token === '{' || token === '[') depth++;
  }
  endLine();
  return lines;
}

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './files.js';

export const read = (name) => readFileSync(join(ROOT, name), 'utf8');

export const PAGES = readdirSync(join(ROOT, 'docs'))
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);

/** The text of each fenced block of this language on a page. */
export function blocksOf(page, language) {
  return [...read(page).matchAll(/^```(\w*)\n(.*?)^```/gms)].flatMap(([, name, text]) =>
    name === language ? text : [],
  );
}

// tsc's incremental mode trusts its notes. It neither removes the output of a deleted source, nor sees that dist/ has
// changed. So the notes count only while the names in src/, the settings and all of dist/ are as the last build left them.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const ROOT = join(import.meta.dirname, '..');
const DIST = join(ROOT, 'dist');
/** The build script in package.json has tsc keep its notes here too, where no package or image takes them along. */
const NOTES = join(ROOT, 'node_modules/.cache/build');
const STATE = join(NOTES, 'state');
const SETTINGS = ['package.json', 'tsconfig.json', 'src/console/tsconfig.json'].map((name) => join(ROOT, name));

function filesIn(folder) {
  const paths = existsSync(folder) ? readdirSync(folder, { recursive: true }).map((name) => join(folder, name)) : [];
  return paths.filter((path) => statSync(path).isFile()).sort();
}

function currentState() {
  const hash = createHash('sha256').update(filesIn(join(ROOT, 'src')).join('\n'));
  for (const file of [...SETTINGS, ...filesIn(DIST)]) hash.update(`\0${file}\0`).update(readFileSync(file));
  return hash.digest('hex');
}

export function clearUnlessCurrent() {
  const isCurrent = existsSync(STATE) && readFileSync(STATE, 'utf8') === currentState();
  for (const path of isCurrent ? [STATE] : [NOTES, DIST]) rmSync(path, { recursive: true, force: true });
}

export function recordState() {
  mkdirSync(NOTES, { recursive: true });
  writeFileSync(STATE, currentState());
}

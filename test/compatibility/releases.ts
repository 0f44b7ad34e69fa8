import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const RELEASES_FOLDER = join(import.meta.dirname, 'releases');

export const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));

export function recordedReleases() {
  const folders = readdirSync(RELEASES_FOLDER, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  return folders.map(({ name }) => name);
}

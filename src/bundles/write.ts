import { randomUUID } from 'node:crypto';
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileError } from '../config/faults.js';

/** Replaces the file in one step, so that a gateway polling it never reads half. Throws a ConfigError. */
export function writeAtomically(file: string, content: string): void {
  const draft = `${file}.${randomUUID()}.tmp`;
  try {
    mkdirSync(dirname(file), { recursive: true });
    try {
      writeFileSync(draft, content, { flag: 'wx', flush: true });
      renameSync(draft, file);
    } finally {
      rmSync(draft, { force: true });
    }
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw fileError(file, `the file cannot be written (${code})`, 'Check the path and its permissions');
  }
}

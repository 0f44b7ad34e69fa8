import fs, { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { onTestFinished, vi } from 'vitest';

export const ROOT = resolve(import.meta.dirname, '../..');

/** A folder that lasts as long as the current test. Values that are not text or bytes are written as JSON. */
export function folderWith(files = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'countersign-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    const file = join(dir, name);
    mkdirSync(dirname(file), { recursive: true });
    const isRaw = typeof content === 'string' || content instanceof Uint8Array;
    writeFileSync(file, isRaw ? content : JSON.stringify(content, null, 2));
  }
  return dir;
}

/** A spy on a function of node:fs for the current test, which reaches the modules that have imported it by name. */
export function spyOnFs(name) {
  const spy = vi.spyOn(fs, name);
  syncBuiltinESMExports();
  onTestFinished(() => {
    spy.mockRestore();
    syncBuiltinESMExports();
  });
  return spy;
}

/** A file of public test data, or undefined, with a notice, where the folder is absent. */
export function publicVectors(name) {
  const file = join(ROOT, '../shared/vectors', name);
  if (existsSync(file)) return JSON.parse(readFileSync(file, 'utf8'));
  console.warn(`Skipping the tests that need ../shared/vectors/${name}`);
  return undefined;
}

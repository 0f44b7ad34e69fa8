import { readFileSync, statSync } from 'node:fs';
import { ConfigError, fileError } from './faults.js';

const MAX_FILE_BYTES = 16 * 1024 * 1024;

const READ_PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EACCES: 'this user may not read the file',
  EISDIR: 'this is a folder, not a file',
};

/** A file that could not be read at all, so the fault lies with whatever names it. */
export class UnreadableFile extends ConfigError {
  constructor(file: string, problem: string) {
    super([{ file, line: 1, key: '', problem, remedy: 'Check the path and its permissions' }]);
  }
}

export function readBytes(file: string): Buffer {
  try {
    if (statSync(file).size <= MAX_FILE_BYTES) return readFileSync(file);
  } catch (error) {
    const code = (error as NodeJS.ErrnoException).code ?? 'unknown';
    throw new UnreadableFile(file, READ_PROBLEMS[code] ?? `the file cannot be read (${code})`);
  }
  throw fileError(file, 'the file is larger than 16 MiB', 'Split it, or check that this is the right file');
}

export function readText(file: string): string {
  return decodeText(readBytes(file), file);
}

/** UTF-8 or UTF-16, with or without a byte-order mark, as text whose lines end in LF. */
export function decodeText(bytes: Uint8Array, file: string): string {
  const encoding = detectEncoding(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const line = new TextDecoder(encoding).decode(bytes).split('\uFFFD', 1).join().split('\n').length;
    throw fileError(file, 'the file is neither UTF-8 nor UTF-16', 'Save it as UTF-8', line);
  }
  if (text.includes('\0')) throw fileError(file, 'the file is not UTF-8 or UTF-16 text', 'Save it as UTF-8');
  return text.replace(/^\uFEFF+/, '').replace(/\r+\n?/g, '\n');
}

/**
 * Detects the encoding as YAML 1.2 does: by the byte-order mark, or else by the zero byte of a first ASCII character.
 */
function detectEncoding([first, second]: Uint8Array): string {
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  return 'utf-8';
}

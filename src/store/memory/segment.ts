import {
  closeSync,
  fdatasync,
  fdatasyncSync,
  ftruncateSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeSync,
} from 'node:fs';
import { promisify } from 'node:util';
import { LineBatch } from '../../util/event-loop-batch.js';
import type { ClaimRecord } from './claims.js';
import type { CountRecord } from './counters.js';

export type JournalRecord = ClaimRecord | CountRecord;

const HEADER = 'countersign-journal 1';
const NEWLINE = 0x0a;

const flush = promisify(fdatasync);

/** One file of the journal. Only the process that made it writes to it. */
export class Segment {
  readonly #file: string;
  #descriptor: number;
  #size = 0;
  #sizeWhenRewritten = 0;
  #isDirty = false;
  #isClosed = false;
  readonly #batch = new LineBatch((lines) => this.#write(lines));

  constructor(file: string) {
    this.#file = file;
    this.#descriptor = openSync(file, 'wx', 0o600);
  }

  append(record: JournalRecord): void {
    this.#write(`${JSON.stringify(record)}\n`);
  }

  /** Appends the record in one write with the records of the other requests in flight. */
  appendSoon(record: JournalRecord): Promise<void> {
    return this.#batch.add(JSON.stringify(record));
  }

  #write(lines: string): void {
    if (this.#isClosed) throw new Error('the journal is closed');
    try {
      this.#size += writeFully(this.#descriptor, this.#size === 0 ? `${HEADER}\n${lines}` : lines, this.#size);
    } catch (error) {
      // Remove a partial write. It would look like corruption once the next write had overwritten part of it.
      ftruncateSync(this.#descriptor, this.#size);
      throw error;
    }
    this.#isDirty = true;
  }

  hasOutgrown(bytes: number): boolean {
    return this.#size > Math.max(bytes, 2 * this.#sizeWhenRewritten);
  }

  /** Replaces the records in one step. Must not overlap `flush`. */
  rewrite(change: (records: Iterable<JournalRecord>) => JournalRecord[]): void {
    const lines = change(readSegment(this.#file)).map((record) => `${JSON.stringify(record)}\n`);
    const draft = `${this.#file}.tmp`;
    const descriptor = openSync(draft, 'w', 0o600);
    try {
      const size = writeFully(descriptor, `${HEADER}\n${lines.join('')}`, 0);
      fdatasyncSync(descriptor);
      renameSync(draft, this.#file);
      this.#size = this.#sizeWhenRewritten = size;
    } catch (error) {
      closeSync(descriptor);
      rmSync(draft, { force: true });
      throw error;
    }
    const replaced = this.#descriptor;
    this.#descriptor = descriptor;
    closeSync(replaced);
  }

  /** Syncs the file to disk, and returns whether there was anything to sync. */
  async flush(): Promise<boolean> {
    if (!this.#isDirty) return false;
    this.#isDirty = false;
    await flush(this.#descriptor).catch((error: unknown) => {
      this.#isDirty = true;
      throw error;
    });
    return true;
  }

  close(): void {
    this.#isClosed = true;
    closeSync(this.#descriptor);
  }
}

function writeFully(descriptor: number, text: string, position: number): number {
  const length = Buffer.byteLength(text);
  if (writeSync(descriptor, text, position) < length) throw new Error('the disk is full');
  return length;
}

/** Throws if the file is damaged, unless a crash explains the damage: a torn last line, or zeroed blocks. */
export function* readSegment(file: string): Generator<JournalRecord> {
  const bytes = readFileSync(file);
  // A last line without its newline was torn, and so never granted.
  for (let start = 0, end = bytes.indexOf(NEWLINE); end !== -1; start = end + 1, end = bytes.indexOf(NEWLINE, start)) {
    const line = bytes.toString('utf8', start, end);
    // Blocks that a power failure kept from the disk read as zeros.
    if (line.includes('\0')) continue;
    if (start === 0 && line === HEADER) continue;
    if (start === 0) throw new Error(`${file} does not begin with "${HEADER}"`);
    const record = parseRecord(line);
    if (!record) throw new Error(`${file} is damaged at byte ${start}`);
    yield record;
  }
}

function parseRecord(line: string): JournalRecord | undefined {
  try {
    const [time, key, detail]: unknown[] = JSON.parse(line);
    const isRecord = typeof time === 'number' && typeof key === 'string' && typeof detail === 'string';
    return isRecord ? [time, key, detail] : undefined;
  } catch {
    return undefined;
  }
}

import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync } from 'node:fs';
import { open, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Log } from '../../util/log.js';
import type { Clock } from '../../util/time.js';
import { repeat, type Stop } from '../../util/timers.js';
import { Outage } from '../outage.js';
import type { CountRecord } from './counters.js';
import { type JournalRecord, readSegment, Segment } from './segment.js';

export type RecordKind = 'claims' | 'counts';

const SEGMENT_NAME = /^(claims|counts)-(\d+)-[0-9a-f]+\.log(\.tmp)?$/;
const FLUSH_INTERVAL_MS = 1000;
const MIN_SPAN_SECONDS = 16;
/** So that a restart whose clock is a little behind still finds what it needs. */
const KEEP_AFTER_EXPIRY_MS = 60_000;
const COMPACT_ABOVE_BYTES = 1024 * 1024;

/**
 * The on-disk log from which the memory store recovers after a restart. A segment's name says when all its records have
 * expired, so any process may delete it after that time, and none does before.
 */
export class Journal {
  readonly #dir: string;
  readonly #clock: Clock;
  readonly #segments = new Map<string, Segment>();
  /** For each file name prefix, when the segment may be deleted by the monotonic clock, as computed when first seen. */
  readonly #deletableAt = new Map<string, number>();
  readonly #outage: Outage;
  readonly #stop: Stop;
  #isClosed = false;

  constructor(dir: string, clock: Clock, log: Log) {
    mkdirSync(dir, { recursive: true, mode: 0o700 });
    this.#dir = dir;
    this.#clock = clock;
    this.#outage = new Outage(log, {
      lost: 'the journal cannot be flushed; single-use and counted requests are refused',
      back: 'the journal can be flushed again',
    });
    this.#stop = repeat(FLUSH_INTERVAL_MS, () => this.#outage.watch(this.#maintain()));
  }

  /** Yields the records of every process that has used this folder. Throws if a segment cannot be read. */
  *read(kind: RecordKind): Generator<JournalRecord> {
    for (const name of readdirSync(this.#dir)) {
      const isSegment = name.startsWith(kind) && name.endsWith('.log') && SEGMENT_NAME.test(name);
      if (!isSegment || this.#isExpired(name)) continue;
      try {
        yield* readSegment(join(this.#dir, name));
      } catch (error) {
        // Another gateway may just have deleted it.
        if (!this.#isExpired(name)) throw error;
      }
    }
  }

  /**
   * Returns the segment for a record. A record survives this process once the kernel has it. Throws if no segment can
   * be opened.
   */
  segmentFor(kind: RecordKind, record: JournalRecord): Segment {
    if (this.#isClosed) throw new Error('the journal is closed');
    if (this.#outage.cause !== undefined) throw new Error(`the journal cannot be flushed: ${this.#outage.cause}`);
    const prefix = `${kind}-${segmentEnd(record[0], this.#clock())}-`;
    let segment = this.#segments.get(prefix);
    if (!segment) {
      segment = new Segment(join(this.#dir, `${prefix}${randomBytes(8).toString('hex')}.log`));
      this.#segments.set(prefix, segment);
      this.#monotonicExpiry(prefix);
    }
    return segment;
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    this.#isClosed = true;
    await this.#stop();
    await this.#outage.watch(this.#flush());
    for (const segment of this.#segments.values()) segment.close();
  }

  /** Deleting comes first, since that is what frees a full disk. */
  async #maintain(): Promise<void> {
    for (const [prefix, segment] of this.#segments) {
      if (this.#mayDelete(prefix) && this.#segments.delete(prefix)) segment.close();
    }
    for (const name of await readdir(this.#dir)) {
      if (SEGMENT_NAME.test(name) && this.#mayDelete(name)) await rm(join(this.#dir, name), { force: true });
    }
    for (const prefix of this.#deletableAt.keys()) {
      if (this.#mayDelete(prefix) && !this.#segments.has(prefix)) this.#deletableAt.delete(prefix);
    }
    for (const [prefix, segment] of this.#segments) {
      if (prefix.startsWith('counts') && segment.hasOutgrown(COMPACT_ABOVE_BYTES)) segment.rewrite(sumBySlice);
    }
    await this.#flush();
  }

  async #flush(): Promise<void> {
    let hasChanged = false;
    for (const segment of [...this.#segments.values()]) hasChanged = (await segment.flush()) || hasChanged;
    if (!hasChanged || process.platform === 'win32') return;
    // A new file's name is only as durable as its folder.
    const folder = await open(this.#dir, 'r');
    await folder.sync().finally(() => folder.close());
  }

  #isExpired(name: string): boolean {
    return this.#timeLeft(name) <= 0;
  }

  /** Both clocks must agree: a wall clock that jumps forward may be corrected, which makes the records live again. */
  #mayDelete(name: string): boolean {
    return this.#monotonicExpiry(name) <= performance.now() && this.#isExpired(name);
  }

  #monotonicExpiry(name: string): number {
    const prefix = name.slice(0, name.lastIndexOf('-') + 1);
    const dueAt = this.#deletableAt.get(prefix) ?? performance.now() + this.#timeLeft(name);
    this.#deletableAt.set(prefix, dueAt);
    return dueAt;
  }

  #timeLeft(name: string): number {
    return Number(name.split('-')[1]) * 1000 + KEEP_AFTER_EXPIRY_MS - this.#clock();
  }
}

/**
 * Returns the end of a record's segment, in Unix seconds. Longer-lived records get coarser segments, so few files are
 * open whatever the lifetimes.
 */
function segmentEnd(expiresAt: number, now: number): number {
  const span = 2 ** Math.ceil(Math.log2(Math.max(MIN_SPAN_SECONDS, (expiresAt - now) / 4000)));
  return Math.ceil(expiresAt / 1000 / span) * span;
}

/** Keeps the journal of a busy counter with a long window to the size of the counter. */
function sumBySlice(records: Iterable<CountRecord>): CountRecord[] {
  const sums = new Map<string, CountRecord>();
  for (const [until, key, amount] of records) {
    const slice = `${until} ${key}`;
    const sum = BigInt(amount) + BigInt(sums.get(slice)?.[2] ?? 0);
    sums.set(slice, [until, key, String(sum)]);
  }
  return [...sums.values()].filter(([, , amount]) => amount !== '0');
}

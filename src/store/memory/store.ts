import { type Log, SILENT_LOG } from '../../util/log.js';
import type { Clock } from '../../util/time.js';
import type {
  ClaimResult,
  CountResult,
  Increment,
  MessageHandler,
  Receipt,
  ShortLivedStore,
  SingleUse,
  Unsubscribe,
} from '../short-lived.js';
import {
  checkDuration,
  checkEntry,
  checkIncrement,
  checkUse,
  holderDigest,
  markRefunded,
  withErrorsLogged,
} from '../short-lived-rules.js';
import { Bindings } from './bindings.js';
import { type ClaimRecord, Claims } from './claims.js';
import { Counters, type CountRecord } from './counters.js';
import type { Journal } from './journal.js';
import { Topics } from './topics.js';

export interface MemoryOptions {
  /** Without a journal, a restart forgets the claims and counts. */
  readonly journal?: Journal;
  readonly log?: Log;
}

/**
 * Short-lived state in this process. A claim or count is checked and applied synchronously, and is granted once it is
 * in the journal.
 */
export class MemoryStore implements ShortLivedStore {
  readonly #claims: Claims;
  readonly #counters: Counters;
  readonly #bindings = new Bindings();
  readonly #topics = new Topics();
  readonly #clock: Clock;
  readonly #journal: Journal | undefined;
  readonly #log: Log;
  #sweptSecond = 0;

  /** Loads the whole journal, even beyond `capacity`. Throws if the journal cannot be read. */
  constructor(capacity: number, clock: Clock, { journal, log = SILENT_LOG }: MemoryOptions = {}) {
    this.#claims = new Claims(capacity);
    this.#counters = new Counters(capacity);
    this.#clock = clock;
    this.#journal = journal;
    this.#log = log;
    const now = clock();
    for (const record of journal?.read('claims') ?? []) this.#claims.restore(record, now);
    for (const record of journal?.read('counts') ?? []) {
      if (record[0] > now) this.#counters.apply(record);
    }
  }

  async claimOnce(use: SingleUse): Promise<ClaimResult> {
    checkUse(use);
    const record: ClaimRecord = [use.expiresAt, use.key, holderDigest(use)];
    const result = this.#claims.check(record, this.#sweep());
    if (result !== 'claimed') return result;
    const written = this.#journal?.segmentFor('claims', record).appendSoon(record);
    const isFirst = this.#claims.apply(record);
    try {
      await written;
    } catch (error) {
      if (isFirst) this.#claims.undo(record);
      throw error;
    }
    return result;
  }

  async count(increment: Increment): Promise<CountResult> {
    checkIncrement(increment);
    const result = this.#counters.check(increment, this.#sweep());
    if (result.fits) this.#add(result.receipt, increment.amount);
    return result;
  }

  async refund(receipt: Receipt): Promise<void> {
    if (markRefunded(receipt) && this.#counters.holds(receipt)) this.#add(receipt, -receipt.amount);
  }

  async put(key: string, value: string, ttlMs: number): Promise<void> {
    checkEntry(key, value);
    checkDuration(ttlMs);
    this.#bindings.put(key, value, this.#sweep() + ttlMs);
  }

  async get(key: string): Promise<string | undefined> {
    return this.#bindings.get(key, this.#sweep());
  }

  async remove(key: string): Promise<void> {
    this.#bindings.remove(key);
  }

  async broadcast(topic: string, message: string): Promise<void> {
    checkEntry(topic, message);
    this.#topics.broadcast(topic, message);
  }

  async subscribe(topic: string, handler: MessageHandler): Promise<Unsubscribe> {
    return this.#topics.subscribe(topic, withErrorsLogged(handler, this.#log));
  }

  async close(): Promise<void> {
    await this.#journal?.close();
  }

  #add({ until, key }: Receipt, amount: bigint): void {
    if (amount === 0n) return;
    const record: CountRecord = [until, key, String(amount)];
    this.#journal?.segmentFor('counts', record).append(record);
    this.#counters.apply(record);
  }

  /** Drops expired entries, at most once a second, and returns the current time. */
  #sweep(): number {
    const now = this.#clock();
    const second = Math.floor(now / 1000);
    if (second !== this.#sweptSecond) {
      this.#sweptSecond = second;
      for (const part of [this.#claims, this.#counters, this.#bindings]) part.sweep(now);
    }
    return now;
  }
}

import { readFileSync } from 'node:fs';
import { writeWholeFile } from '../../config/write-file.js';
import { messageOf } from '../../util/errors.js';
import type { Log } from '../../util/log.js';

/**
 * The time since which Redis has held our state without a break, as Redis last reported it. A different value means
 * that state was lost.
 */
export class KnownMarker {
  readonly #file: string;
  readonly #log: Log;
  #since = '';

  /** The marker is saved in `file`, so that a gateway that restarts together with Redis still notices a loss. */
  constructor(file: string, log: Log) {
    this.#file = file;
    this.#log = log;
    try {
      this.#since = readFileSync(file, 'utf8').trim();
    } catch {
      // There is no file on a first start.
    }
  }

  /** Empty if Redis has never reported a marker. */
  get since(): string {
    return this.#since;
  }

  update(since: string): void {
    if (this.#since) this.#log.warn('Redis may have lost state; signatures made before now are refused');
    this.#since = since;
    try {
      writeWholeFile(this.#file, `${since}\n`, { isPrivate: true });
    } catch (error) {
      this.#log.warn('a loss of state in Redis will go unnoticed across a restart', { cause: messageOf(error) });
    }
  }
}

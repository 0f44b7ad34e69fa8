import { readFileSync } from 'node:fs';
import { writeWholeFile } from '../../config/write-file.js';
import { messageOf } from '../../util/errors.js';
import type { Log } from '../../util/log.js';

/** Since when Redis has held our state without a break, as it last told us. Any other answer means a loss. */
export class KnownMarker {
  readonly #file: string;
  readonly #log: Log;
  #since = '';

  /** The file lets a gateway that restarts together with Redis notice too. */
  constructor(file: string, log: Log) {
    this.#file = file;
    this.#log = log;
    try {
      this.#since = readFileSync(file, 'utf8').trim();
    } catch {
      // A first start.
    }
  }

  /** Empty if Redis has never told us. */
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

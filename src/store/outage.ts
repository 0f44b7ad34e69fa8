import { messageOf } from '../util/errors.js';
import type { Log } from '../util/log.js';

/** Logs one line when something stops working and one when it works again, however often it is tried between. */
export class Outage {
  readonly #log: Log;
  readonly #messages: { readonly lost: string; readonly back: string };
  #cause: string | undefined;

  constructor(log: Log, messages: { readonly lost: string; readonly back: string }) {
    this.#log = log;
    this.#messages = messages;
  }

  /** The latest failure, while the outage lasts. */
  get cause(): string | undefined {
    return this.#cause;
  }

  begin(cause: string): void {
    if (this.#cause === undefined) this.#log.warn(this.#messages.lost, { cause });
    this.#cause = cause;
  }

  end(): void {
    if (this.#cause !== undefined) this.#log.info(this.#messages.back);
    this.#cause = undefined;
  }

  /** Begins or ends the outage according to how `attempt` settles. Never rejects. */
  watch(attempt: Promise<unknown>): Promise<void> {
    return attempt.then(
      () => this.end(),
      (error: unknown) => this.begin(messageOf(error)),
    );
  }
}

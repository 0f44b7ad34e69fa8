import type { Exchange } from './exchange.js';
import { SHUTTING_DOWN } from './failures.js';

/** The exchanges that are not yet over, to be waited for or ended at shutdown. */
export class InFlight {
  readonly #exchanges = new Set<Exchange>();
  #isEnded = false;

  add(exchange: Exchange): void {
    if (this.#isEnded) exchange.fail(SHUTTING_DOWN);
    else this.#exchanges.add(exchange);
  }

  delete(exchange: Exchange): void {
    this.#exchanges.delete(exchange);
  }

  /** Calls back at a moment when there are none. Those added in the meantime are waited for too. */
  async whenNone(then: () => Promise<void>): Promise<void> {
    for (const exchange of this.#exchanges) await exchange.over;
    return then();
  }

  /** Ends those there are, and any that come later. */
  endAll(): void {
    this.#isEnded = true;
    for (const exchange of this.#exchanges) exchange.fail(SHUTTING_DOWN);
  }
}

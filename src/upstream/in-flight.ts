import { LinkedList, type ListNode } from '../util/linked-list.js';
import type { UpstreamExchange } from './exchange.js';
import { SHUTTING_DOWN } from './failures.js';

/** The exchanges that are not yet over, to be waited for or ended at shutdown. */
export class InFlight {
  readonly #exchanges = new LinkedList<UpstreamExchange>();
  #isEnded = false;

  add(exchange: UpstreamExchange): ListNode<UpstreamExchange> {
    if (this.#isEnded) exchange.fail(SHUTTING_DOWN);
    return this.#exchanges.add(exchange);
  }

  /** Calls back once no exchange is in flight. Exchanges that are added in the meantime are waited for too. */
  async whenIdle(then: () => Promise<void>): Promise<void> {
    for (let open = this.#open(); open.length > 0; open = this.#open()) {
      await Promise.all(open.map(({ finished: over }) => over));
    }
    return then();
  }

  /** Fails every exchange in flight, and any that is added later. */
  endAll(): void {
    this.#isEnded = true;
    for (const exchange of this.#open()) exchange.fail(SHUTTING_DOWN);
  }

  #open(): UpstreamExchange[] {
    return this.#exchanges.toArray().filter(({ isFinished: isOver }) => !isOver);
  }
}

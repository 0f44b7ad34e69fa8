import { Refusal } from '../../model/refusal.js';
import type { Reply } from '../../upstream/forward-request.js';
import type { Link } from './link.js';
import { CANCELLED, CANCELLED_ID, type Message, NOTIFIED_SUBSCRIPTION, REPORTED_PROGRESS_TOKEN } from './message.js';
import { emptyReply } from './replies.js';
import { Tenant } from './tenant.js';

/** All the 2026-07-28 requests of one caller. They may come from several clients, whose ids overlap. */
export class ModernCaller extends Tenant {
  async receive(message: Message, signal: AbortSignal): Promise<Reply | Refusal> {
    // An id does not say which client's request is meant. Hanging up does.
    if (message.method === CANCELLED) return emptyReply(202);
    if (!message.isRequest) return this.tell(message.text);
    const exchange = this.ask(message, signal);
    if (exchange instanceof Refusal) return exchange;
    const head = await exchange.head;
    // The client will open a session next, and this process would only take up a slot.
    const isLegacyOnly = exchange.isProbe && exchange.response?.at(['error']) !== undefined;
    if (isLegacyOnly && [...this.exchanges].every(({ isOver }) => isOver)) this.vacate();
    return head;
  }

  protected async hear(message: Message, link: Link): Promise<void> {
    if (message.isRequest) return link.decline(message);
    if (message.method === CANCELLED) return link.take(message.at(CANCELLED_ID))?.cancel();
    if (message.at(NOTIFIED_SUBSCRIPTION) !== undefined) {
      const subscription = link.pending.get(message.at(NOTIFIED_SUBSCRIPTION));
      return subscription?.relay(message.with([NOTIFIED_SUBSCRIPTION, subscription.id]));
    }
    if (message.method === 'notifications/progress') {
      const exchange = link.pending.get(message.at(REPORTED_PROGRESS_TOKEN));
      if (exchange?.progressToken === undefined) return;
      return exchange.relay(message.with([REPORTED_PROGRESS_TOKEN, exchange.progressToken]));
    }
    // Nothing in a log message names its request, so it is passed on only where there is no doubt.
    const [only, another] = [...link.pending.values()].filter(({ canCarry }) => canCarry);
    if (!another) await only?.relay(message.text);
  }
}

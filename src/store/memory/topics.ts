import type { MessageHandler, Unsubscribe } from '../short-lived.js';

const MAX_TOPICS = 64;
const RECENT_MESSAGES = 1000;

interface Topic {
  readonly recent: string[];
  readonly handlers: Set<MessageHandler>;
}

/** Broadcasts within one process. */
export class Topics {
  readonly #byName = new Map<string, Topic>();

  broadcast(name: string, message: string): void {
    const { recent, handlers } = this.#topic(name);
    if (recent.push(message) > RECENT_MESSAGES) recent.shift();
    for (const handler of handlers) handler(message);
  }

  subscribe(name: string, handler: MessageHandler): Unsubscribe {
    const { recent, handlers } = this.#topic(name);
    handlers.add(handler);
    for (const message of [...recent]) handler(message);
    return () => void handlers.delete(handler);
  }

  #topic(name: string): Topic {
    const known = this.#byName.get(name);
    if (known) return known;
    if (this.#byName.size >= MAX_TOPICS) throw new Error('the store has no room for more topics');
    const topic: Topic = { recent: [], handlers: new Set() };
    this.#byName.set(name, topic);
    return topic;
  }
}

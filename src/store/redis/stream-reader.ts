import { repeat, type Stop } from '../../util/timers.js';
import type { MessageHandler } from '../short-lived.js';
import type { Connection } from './connection.js';

const POLL_INTERVAL_MS = 100;
const PAGE_SIZE = 500;

/** Follows one stream from its oldest entry. It polls, so that it needs no connection of its own and notices a hang. */
export class StreamReader {
  readonly #connection: Connection;
  readonly #key: string;
  readonly #handler: MessageHandler;
  #start = '-';
  #stop: Stop | undefined;
  #isClosed = false;

  constructor(connection: Connection, key: string, handler: MessageHandler) {
    this.#connection = connection;
    this.#key = key;
    this.#handler = handler;
  }

  async open(): Promise<void> {
    this.#stop = repeat(POLL_INTERVAL_MS, () => this.#catchUp());
    await this.#catchUp();
  }

  /** Starts over after the server has lost state, since its new entries may have lower ids than those already seen. */
  rewind(): void {
    this.#start = '-';
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#stop?.();
  }

  async #catchUp(): Promise<void> {
    for (;;) {
      const start = this.#start;
      // The connection reports an outage, and the next poll goes on from the same place.
      const page = await this.#connection
        .run((client) => client.xrange(this.#key, start, '+', 'COUNT', PAGE_SIZE))
        .catch(() => []);
      if (this.#isClosed) return;
      if (start !== this.#start) continue;
      for (const [id, [, message = '']] of page) {
        this.#start = `(${id}`;
        this.#handler(message);
      }
      if (page.length < PAGE_SIZE) return;
    }
  }
}

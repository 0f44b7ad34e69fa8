import { isJsonObject } from '../../util/json.js';

/** The part of a cluster Worker, or of `process` in one, that the store uses. */
export interface Peer {
  send?(message: object, callback: (error: Error | null) => void): unknown;
  on(event: 'message' | 'disconnect', listener: (message: unknown) => void): unknown;
  off(event: 'message' | 'disconnect', listener: (message: unknown) => void): unknown;
}

export interface ChannelEvents<In> {
  receive(item: In): void;
  /** Called once, when nothing more can be sent or received. */
  closed(): void;
}

/** The key that tells our messages from the others that the two processes exchange. */
const ENVELOPE = 'countersign:store';

/** Carries JSON values between two processes, in order. The values of one event loop iteration share one message. */
export class Channel<Out, In> {
  readonly #peer: Peer;
  readonly #events: ChannelEvents<In>;
  #batch: Out[] = [];
  #backlog = 0;
  #isOpen = true;

  constructor(peer: Peer, events: ChannelEvents<In>) {
    this.#peer = peer;
    this.#events = events;
    peer.on('message', this.#receive);
    peer.on('disconnect', this.close);
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  /** How many items are still queued in this process because the peer is not reading. */
  get backlog(): number {
    return this.#backlog;
  }

  send(item: Out): void {
    if (!this.#isOpen) return;
    this.#backlog += 1;
    if (this.#batch.push(item) === 1) setImmediate(this.#flush);
  }

  readonly close = (): void => {
    if (!this.#isOpen) return;
    this.#flush();
    this.#isOpen = false;
    this.#peer.off('message', this.#receive);
    this.#peer.off('disconnect', this.close);
    this.#events.closed();
  };

  readonly #flush = (): void => {
    const batch = this.#batch;
    if (batch.length === 0) return;
    this.#batch = [];
    // With a callback, a peer that has died is reported here and not as an 'error' event.
    this.#peer.send?.({ [ENVELOPE]: batch }, (error) => {
      this.#backlog -= batch.length;
      if (error) this.close();
    });
  };

  readonly #receive = (message: unknown): void => {
    const batch = isJsonObject(message) ? message[ENVELOPE] : undefined;
    if (Array.isArray(batch)) {
      for (const item of batch) this.#events.receive(item as In);
    }
  };
}

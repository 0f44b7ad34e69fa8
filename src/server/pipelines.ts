import type { ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';

/** The pending responses of each connection. With HTTP pipelining a client may send many requests without waiting. */
export class Pipelines {
  readonly #pending = new WeakMap<Duplex, ServerResponse[]>();

  depth(socket: Duplex): number {
    return this.#pending.get(socket)?.length ?? 0;
  }

  /** Tracks the response, and returns the connection's new pipeline depth. */
  add(socket: Duplex, response: ServerResponse): number {
    const pending = this.#pending.get(socket) ?? this.#track(socket);
    response.on('close', () => {
      const at = pending.indexOf(response);
      if (at === 0) pending.shift();
      else if (at > 0) pending.splice(at, 1);
    });
    return pending.push(response);
  }

  #track(socket: Duplex): ServerResponse[] {
    const pending: ServerResponse[] = [];
    this.#pending.set(socket, pending);
    // Node emits `close` only on the active response. The queued ones would keep their upstream streams open.
    socket.once('close', () => {
      for (const response of pending.splice(0)) {
        if (!response.socket) response.emit('close');
      }
    });
    return pending;
  }
}

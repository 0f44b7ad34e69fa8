import type { ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';

/** The pending responses of each connection. With HTTP pipelining a client may send many requests without waiting. */
export class Pipelines {
  readonly #owed = new WeakMap<Duplex, ServerResponse[]>();

  depth(socket: Duplex): number {
    return this.#owed.get(socket)?.length ?? 0;
  }

  /** Tracks the response, and returns the connection's new pipeline depth. */
  add(socket: Duplex, response: ServerResponse): number {
    const owed = this.#owed.get(socket) ?? this.#follow(socket);
    response.on('close', () => {
      const at = owed.indexOf(response);
      if (at === 0) owed.shift();
      else if (at > 0) owed.splice(at, 1);
    });
    return owed.push(response);
  }

  #follow(socket: Duplex): ServerResponse[] {
    const owed: ServerResponse[] = [];
    this.#owed.set(socket, owed);
    // Node emits `close` only on the active response. The queued ones would keep their upstream streams open.
    socket.once('close', () => {
      for (const response of owed.splice(0)) {
        if (!response.socket) response.emit('close');
      }
    });
    return owed;
  }
}

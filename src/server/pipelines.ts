import type { ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';

/** The responses that each connection still owes. A client may send many requests without waiting for any. */
export class Pipelines {
  readonly #owed = new WeakMap<Duplex, Set<ServerResponse>>();

  depth(socket: Duplex): number {
    return this.#owed.get(socket)?.size ?? 0;
  }

  add(socket: Duplex, response: ServerResponse): void {
    const owed = this.#owed.get(socket) ?? this.#follow(socket);
    owed.add(response.once('close', () => owed.delete(response)));
  }

  #follow(socket: Duplex): Set<ServerResponse> {
    const owed = new Set<ServerResponse>();
    this.#owed.set(socket, owed);
    // Node tells only the response whose turn it is. The others would keep their upstream streams open.
    socket.once('close', () => {
      for (const response of owed) if (!response.socket) response.emit('close');
    });
    return owed;
  }
}

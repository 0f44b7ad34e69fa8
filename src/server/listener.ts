import type { Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import { ConfigError } from '../config/faults.js';
import type { ListenAddress } from '../config/values.js';
import type { Gateway, ListenerName } from '../gateway/runtime/gateway.js';
import { createHttpServer, listen } from './http-server.js';

const IDLE_SWEEP_MS = 50;

/** One of the gateway's listeners, from opening to closing. */
export class Listener {
  readonly server: Server;
  readonly #name: ListenerName;
  readonly #sockets = new Set<Socket>();

  constructor(name: ListenerName, { config, certificates }: Gateway) {
    this.#name = name;
    this.server = createHttpServer(config.limits.keep_alive, certificates[name]);
    this.server.on('connection', (socket: Socket) => {
      this.#sockets.add(socket);
      socket.once('close', () => this.#sockets.delete(socket));
    });
  }

  /** Starts listening, and returns the URL. Throws a ConfigError. */
  open(address: ListenAddress, { config, services }: Gateway): Promise<string> {
    return listen(this.server, address).then(
      (url) => {
        this.server.on('error', ({ message: cause }) => services.log.warn('a connection was not accepted', { cause }));
        return url;
      },
      ({ code }: NodeJS.ErrnoException) => {
        const key = this.#name === 'proxy' ? ['listen'] : [this.#name, 'listen'];
        const remedy = 'Choose another address, or stop what is using this one';
        throw new ConfigError([config.document.fault(key, `cannot listen there (${code})`, remedy)]);
      },
    );
  }

  renewCertificate({ certificates }: Gateway): void {
    const certificate = certificates[this.#name];
    if (certificate && this.server instanceof TlsServer) this.server.setSecureContext(certificate);
  }

  /** Makes each further response close its connection, so that callers move on before the listener closes. */
  disableKeepAlive(): void {
    for (const event of ['request', 'checkContinue']) {
      this.server.prependListener(event, (_request: unknown, response: ServerResponse) => {
        response.shouldKeepAlive = false;
      });
    }
  }

  /** Stops accepting connections, and gives open ones `timeoutMs` to finish. */
  async close(timeoutMs: number): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve));
    const sweep = setInterval(() => this.server.closeIdleConnections(), IDLE_SWEEP_MS);
    const deadline = setTimeout(() => {
      for (const socket of this.#sockets) socket.destroy();
    }, timeoutMs);
    await closed;
    clearInterval(sweep);
    clearTimeout(deadline);
  }
}

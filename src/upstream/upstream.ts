import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { messageOf, type Refusal, refuse } from '../model/refusal.js';
import { type CallerSide, httpSide, readingSide, webSocketSide } from './caller-side.js';
import { type Destination, UpstreamExchange } from './exchange.js';
import { TRACE_REFUSED } from './failures.js';
import type { CallableUpstream, ForwardRequest, Reply } from './forward-request.js';
import type { InFlight } from './in-flight.js';
import type { InjectDeps, Injector, Outbound } from './inject/injector.js';
import { createInjectors } from './inject/registry.js';
import { outboundBuilder } from './outbound.js';

const ABANDONED = refuse('upstream.unreachable', 'The request was given up before the upstream answered.');

/**
 * Where one route's allowed requests go. `forward` and `tunnel` resolve when the exchange is over, and never reject for network
 * trouble. They give a refusal only if nothing was written to the caller, whose connection can then still carry it.
 */
export class Upstream implements CallableUpstream {
  readonly #to: Destination;
  readonly #inFlight: InFlight;
  readonly #buildOutbound: (forwardRequest: ForwardRequest) => Outbound;
  readonly #injectors: readonly Injector[];

  constructor(to: Destination, url: URL, inFlight: InFlight, deps: InjectDeps) {
    this.#to = to;
    this.#inFlight = inFlight;
    this.#buildOutbound = outboundBuilder(to.route, url, new URL(deps.resource));
    this.#injectors = createInjectors(to.route, deps);
  }

  forward(
    forwardRequest: ForwardRequest,
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<Refusal | undefined> {
    return this.#pass(forwardRequest, httpSide(request, response));
  }

  /** For a GET with `Upgrade: websocket` and no body. */
  tunnel(
    forwardRequest: ForwardRequest,
    request: IncomingMessage,
    socket: Duplex,
    head: Buffer,
  ): Promise<Refusal | undefined> {
    return this.#pass(forwardRequest, webSocketSide(request, socket, head));
  }

  call(forwardRequest: ForwardRequest, signal: AbortSignal): Promise<Reply | Refusal> {
    return new Promise((resolve) => {
      const side = readingSide(resolve);
      const abandon = (): void => void side.connection.destroy();
      if (signal.aborted) abandon();
      signal.addEventListener('abort', abandon);
      this.#pass(forwardRequest, side)
        .catch((error: unknown) => ABANDONED.with({ cause: messageOf(error) }))
        .then((refusal) => {
          signal.removeEventListener('abort', abandon);
          resolve(refusal ?? ABANDONED);
        });
    });
  }

  async #pass(forwardRequest: ForwardRequest, side: CallerSide): Promise<Refusal | undefined> {
    if (side.connection.destroyed || side.request?.socket.destroyed) return undefined;
    if (forwardRequest.method === 'TRACE' && this.#injectors.length > 0) return TRACE_REFUSED;
    const outbound = this.#buildOutbound(forwardRequest);
    const exchange = new UpstreamExchange(this.#to, side, outbound, forwardRequest);
    const place = this.#inFlight.add(exchange);
    try {
      for (const inject of this.#injectors) {
        const injected = inject(outbound);
        const refusal = injected instanceof Promise ? await Promise.race([injected, exchange.over]) : injected;
        if (refusal) return refusal;
      }
      exchange.start();
      return await exchange.over;
    } finally {
      exchange.end();
      place.remove();
    }
  }
}

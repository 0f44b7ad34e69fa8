import type { IncomingMessage } from 'node:http';
import { PassThrough } from 'node:stream';

/** A request body on its way from the caller to the upstream. */
export class Upload {
  /**
   * The stream given to undici, which destroys it on any error. Destroying the request itself would end the caller's
   * connection.
   */
  readonly stream = new PassThrough();
  /** Undefined for a chunked body. */
  readonly length: string | undefined;
  readonly #request: IncomingMessage;

  /** Undefined unless the request's framing announces a body. */
  static of(request: IncomingMessage): Upload | undefined {
    const { 'content-length': length, 'transfer-encoding': coding } = request.headers;
    if (coding !== undefined) return new Upload(request, undefined);
    return Number(length) > 0 ? new Upload(request, length) : undefined;
  }

  private constructor(request: IncomingMessage, length: string | undefined) {
    this.#request = request;
    this.length = length;
    // The error is ignored here, since undici reports it to the exchange too.
    request.pipe(this.stream.on('error', () => {}));
  }

  /** Whether the upload is waiting for the caller rather than for the upstream. */
  get awaitsCaller(): boolean {
    return !this.#request.complete && !this.stream.isPaused();
  }

  /**
   * Discards the rest of the body, so that the caller can finish sending and read its response. The caller has `ms` to
   * do so.
   */
  abandon(ms: number): void {
    const request = this.#request;
    const { socket } = request;
    request.unpipe(this.stream).resume();
    this.stream.destroy();
    if (request.complete || socket.destroyed) return;
    const timer = setTimeout(() => socket.destroy(), ms).unref();
    const stop = (): void => {
      clearTimeout(timer);
      socket.off('close', stop);
    };
    request.once('end', stop);
    socket.once('close', stop);
  }
}

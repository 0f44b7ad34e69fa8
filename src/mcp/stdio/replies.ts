import { PassThrough, Readable } from 'node:stream';
import type { UpstreamResponse } from '../../upstream/forward-request.js';
import { HeaderFields } from '../../util/header-fields.js';

const KEEP_ALIVE_MS = 15_000;
const EVENT_STREAM_HEADERS = Object.entries({
  'content-type': 'text/event-stream',
  'cache-control': 'no-cache',
  'x-accel-buffering': 'no',
}).flat();

export function emptyReply(status: number, headers: readonly string[] = []): UpstreamResponse {
  return { status, headers: new HeaderFields(headers), body: Readable.from([], { objectMode: false }) };
}

export function jsonReply(status: number, json: string, headers: readonly string[] = []): UpstreamResponse {
  return {
    status,
    headers: new HeaderFields(['content-type', 'application/json', ...headers]),
    body: Readable.from([Buffer.from(json)], { objectMode: false }),
  };
}

/** A reply that carries messages as server-sent events. */
export class EventStream implements UpstreamResponse {
  readonly status = 200;
  readonly headers: HeaderFields = new HeaderFields(EVENT_STREAM_HEADERS);
  readonly body: PassThrough = new PassThrough();
  readonly #stallTimeoutMs: number;

  /** A client that reads nothing for `stallTimeoutMs` is disconnected. */
  constructor(stallTimeoutMs: number) {
    this.#stallTimeoutMs = stallTimeoutMs;
  }

  /** Sends periodic comments, for a stream that is often idle. */
  keepAlive(): void {
    const timer = setInterval(() => {
      if (this.body.writable && !this.body.writableNeedDrain) this.body.write(':\n\n');
    }, KEEP_ALIVE_MS).unref();
    this.body.once('close', () => clearInterval(timer));
  }

  /** Resolves when the reader is ready for more, or is gone. */
  async send(line: string): Promise<void> {
    const { body } = this;
    if (!body.writable || body.write(eventOf(line))) return;
    await new Promise<void>((resolve) => {
      const timer = setTimeout(() => body.destroy(), this.#stallTimeoutMs).unref();
      const resume = (): void => {
        clearTimeout(timer);
        body.off('drain', resume).off('finish', resume).off('close', resume);
        resolve();
      };
      body.on('drain', resume).on('finish', resume).on('close', resume);
    });
  }

  end(...lastLines: readonly string[]): void {
    if (this.body.writable) this.body.end(lastLines.map(eventOf).join(''));
  }
}

export function eventOf(line: string): string {
  return `event: message\ndata: ${line}\n\n`;
}

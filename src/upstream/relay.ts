import type { Transform } from 'node:stream';
import { withOthers } from '../model/turn.js';
import type { Sink } from './caller-side.js';
import { StreamMask } from './redact/mask.js';
import type { ResponseHead } from './response-head.js';

const NOTHING = Buffer.alloc(0);

/**
 * Each time that undici resumes, it reads up to 64 KiB more from its socket. If it were paused again before parsing
 * that much, its own buffer would grow without limit.
 */
const MIN_BYTES_BETWEEN_PAUSES = 128 * 1024;

export interface RelayEvents {
  /** The caller has taken some of the body. */
  onProgress(): void;
  onError(error: Error): void;
}

/** Writes one response to the caller, decoded and masked as its head prescribes, no faster than the caller reads. */
export class Relay {
  readonly #response: Sink;
  readonly #mask: StreamMask | undefined;
  readonly #decoder: Transform | undefined;
  #expected: number;
  #sincePause = 0;
  #flushed = false;
  #receiving = true;
  #isHeld = true;
  #isWhole = false;

  constructor(response: Sink, head: ResponseHead, resumeUpstream: () => void, events: RelayEvents) {
    response.writeHead(head.status, head.statusText, head.headers);
    // Answers that leave together wake their reader once, and waking another core costs more than the write.
    response.cork();
    withOthers().then(() => this.#release());
    this.#response = response;
    this.#expected = head.bodyLength ?? Number.POSITIVE_INFINITY;
    this.#mask = head.secrets.length > 0 ? new StreamMask(head.secrets) : undefined;
    // Later, since `drain` can fire while undici parses another response, and its parser is not re-entrant.
    const resume = (): void => queueMicrotask(() => this.#receiving && resumeUpstream());
    const decoder = head.createDecoder?.();
    this.#decoder = decoder;
    decoder
      ?.on('data', (chunk: Buffer) => this.#send(chunk) || decoder.pause())
      .on('drain', resume)
      .on('end', () => this.#finish())
      .on('error', (error) => events.onError(error));
    response.on('drain', () => {
      events.onProgress();
      if (decoder) decoder.resume();
      else resume();
    });
    if (this.#expected === 0) this.end();
  }

  /** Whether all of the upstream's response has arrived, so that its connection no longer matters. */
  get isComplete(): boolean {
    return !this.#receiving;
  }

  /** False asks the upstream to wait. */
  write(chunk: Buffer): boolean {
    if (!this.#receiving || chunk.length === 0) return true;
    const hasRoom = this.#decoder ? this.#decoder.write(chunk) : this.#send(chunk);
    this.#expected -= chunk.length;
    this.#sincePause += chunk.length;
    // If paused on the last octet, undici would take the closing of the idle connection for a cut response.
    if (hasRoom || this.#expected === 0 || this.#sincePause < MIN_BYTES_BETWEEN_PAUSES) return true;
    this.#sincePause = 0;
    return false;
  }

  end(): void {
    if (!this.#receiving) return;
    this.#receiving = false;
    if (this.#decoder) this.#decoder.end();
    else this.#finish();
  }

  stop(): void {
    this.#receiving = false;
    this.#flushed = true;
    this.#decoder?.destroy();
  }

  #send(chunk: Buffer): boolean {
    this.#flushed = true;
    return this.#response.write(this.#mask ? this.#mask.push(chunk) : chunk);
  }

  #finish(): void {
    this.#isWhole = true;
    if (!this.#isHeld) this.#response.end(this.#mask?.end());
  }

  #release(): void {
    this.#isHeld = false;
    if (this.#response.destroyed) return;
    // An empty write sends the head, where `flushHeaders` would recode what is not ASCII.
    if (!this.#flushed && !this.#isWhole) this.#response.write(NOTHING);
    if (this.#isWhole) this.#finish();
    else this.#response.uncork();
  }
}

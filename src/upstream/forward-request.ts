import type { Readable } from 'node:stream';
import type { Caller } from '../model/caller.js';
import type { Refusal } from '../model/refusal.js';
import type { HeaderFields } from '../util/header-fields.js';

/** A request that has been allowed, exactly as it was evaluated. */
export interface ForwardRequest {
  readonly requestId: string;
  readonly caller: Caller;
  readonly method: string;
  /** The raw path and query. */
  readonly target: string;
  /** From `forwardableHeaders`. */
  readonly headers: HeaderFields;
  /** The whole body if it was buffered. Otherwise a body is streamed from the caller. */
  readonly body: Uint8Array | undefined;
  readonly clientAddress: string | undefined;
  /** Further headers about the caller, as alternating names and values. */
  readonly extraHeaders?: readonly string[] | undefined;
  /** The gateway's own CORS headers for the response, which take the place of the upstream's. */
  readonly cors?: Readonly<Record<string, string>> | undefined;
}

/** A response for the gateway to read, already decoded and masked. Destroying `body` ends the exchange. */
export interface UpstreamResponse {
  readonly status: number;
  readonly headers: HeaderFields;
  /** The stream is destroyed before its end if the upstream breaks off. */
  readonly body: Readable;
}

/** An upstream whose responses the gateway reads itself. */
export interface CallableUpstream {
  /**
   * Sends a request whose body, if any, is already buffered. Resolves once the response's head arrives, and never
   * rejects.
   */
  call(forwardRequest: ForwardRequest, signal: AbortSignal): Promise<UpstreamResponse | Refusal>;
}

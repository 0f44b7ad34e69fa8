import type { Caller } from '../model/caller.js';
import type { Fields } from '../model/fields.js';

/** A request that has been allowed, as it was judged. */
export interface Passage {
  readonly requestId: string;
  readonly caller: Caller;
  readonly method: string;
  /** The raw path and query. */
  readonly target: string;
  /** From `forwardableHeaders`. */
  readonly headers: Fields;
  /** The whole body if it was buffered. Otherwise a body is streamed from the caller. */
  readonly body: Uint8Array | undefined;
  readonly clientAddress: string | undefined;
}

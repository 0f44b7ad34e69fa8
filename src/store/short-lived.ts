/** Something that may be used once, such as the signature of a write. */
export interface SingleUse {
  readonly key: string;
  /** From this moment it is refused for its age, so it need no longer be remembered. */
  readonly expiresAt: number;
  /** The earliest that it can have been made. A store that has lost its claims refuses what is older than the loss. */
  readonly signedAt?: number | undefined;
  /** Names one request of a front proxy, which may ask about it more than once. The same holder may claim again. */
  readonly holder?: string | undefined;
}

export type ClaimResult = 'claimed' | 'used' | 'expired' | 'full';

/** An amount to add to a counter, if the sum over the last `windowMs` then stays within `limit`. */
export interface Addition {
  readonly key: string;
  readonly amount: bigint;
  readonly limit: bigint;
  readonly windowMs: number;
}

/** Names an addition that fitted. */
export interface Receipt {
  readonly key: string;
  readonly amount: bigint;
  /** When it stops counting, by the store's clock: up to a sixtieth of the window late, and never early. */
  readonly until: number;
}

export type CountResult =
  | { readonly fits: true; readonly receipt: Receipt }
  /** There is no `retryAfterMs` for an amount that is above the limit by itself. */
  | { readonly fits: false; readonly retryAfterMs: number | undefined };

export type MessageHandler = (message: string) => void;
export type Unsubscribe = () => void;

/** State that expires. A method rejects if the store cannot answer or is full; nothing is evicted to make room. */
export interface ShortLivedStore {
  /** Of all who claim one key, at once or in turn, one gets `claimed`. */
  claimOnce(use: SingleUse): Promise<ClaimResult>;
  /** Adds if it fits, in one step. */
  count(addition: Addition): Promise<CountResult>;
  /** Undoes the addition that gave this very object. A second call with it does nothing. */
  takeBack(receipt: Receipt): Promise<void>;
  put(key: string, value: string, ttlMs: number): Promise<void>;
  get(key: string): Promise<string | undefined>;
  remove(key: string): Promise<void>;
  /** Reaches every subscriber at least once, those of this process too. */
  broadcast(topic: string, message: string): Promise<void>;
  /** Resolves once the topic's recent messages have been handled, or the store has proved unreachable for now. */
  subscribe(topic: string, handler: MessageHandler): Promise<Unsubscribe>;
  close(): Promise<void>;
}

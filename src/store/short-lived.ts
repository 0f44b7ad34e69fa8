/** Something that may be used once, such as the signature of a write. */
export interface SingleUse {
  readonly key: string;
  /** From this moment it is refused for its age, so it need no longer be remembered. */
  readonly expiresAt: number;
  /** Names one request of a front proxy, which may ask about it more than once. The same holder may claim again. */
  readonly holder?: string | undefined;
}

export type ClaimResult = 'claimed' | 'used' | 'expired' | 'full';

/** State that matters for minutes. A method rejects if the store cannot answer. */
export interface ShortLivedStore {
  /** Of all who claim one key, at once or in turn, one gets `claimed`. */
  claimOnce(use: SingleUse): Promise<ClaimResult>;
  close(): Promise<void>;
}

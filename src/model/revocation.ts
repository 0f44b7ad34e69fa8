export const REVOCATION_TARGETS = ['jti', 'subject', 'session_id', 'mission_id', 'issued_before', 'key'] as const;

export type RevocationTarget = (typeof REVOCATION_TARGETS)[number];

/** What is revoked. */
export interface Revocable {
  /** Empty for a `key`, which is revoked whoever vouches for it. */
  readonly issuer: string;
  readonly target: RevocationTarget;
  /** Unix seconds for `issued_before`. */
  readonly value: string;
}

/** Times are milliseconds since the Unix epoch. Of two records of one thing, the later changed one holds. */
export interface Revocation extends Revocable {
  /** In the past once it has been lifted. */
  readonly inForceUntil: number;
  readonly changedAt: number;
  /** The latest that it was ever in force until. It is kept that long, so an old broadcast cannot undo a lifting. */
  readonly keepUntil: number;
}

/** The start of the year 9000, which every database and date parser can hold. */
export const FOREVER: number = Date.UTC(9000, 0);

import type { Kysely } from 'kysely';
import type { Tables } from './schema.js';

const MAX_LISTED = 500;

export interface StoredKey {
  readonly kid: string;
  /** The public JWK, as JSON. */
  readonly jwk: string;
  readonly publishedUntil: number;
}

/** The public keys that the replicas of each resource have signed with. None is ever deleted. */
export interface PublicKeys {
  /** Publishing a key again can lengthen `publishedUntil`, and changes nothing else. */
  publish(resource: string, key: StoredKey): Promise<void>;
  /** Lists the keys that are still published at `now`, the most recently used first. */
  list(resource: string, now: number): Promise<StoredKey[]>;
  /** Returns the JWKs of all keys, published or not and of any resource, since this database holds all their chains. */
  all(): Promise<string[]>;
}

export function publicKeys(db: Kysely<Tables>): PublicKeys {
  return {
    async publish(resource, { kid, jwk, publishedUntil }) {
      await db
        .insertInto('public_keys')
        .values({ resource, kid, jwk, published_until: publishedUntil })
        .onConflict((conflict) =>
          conflict
            .columns(['resource', 'kid'])
            .doUpdateSet({ published_until: publishedUntil })
            .where('public_keys.published_until', '<', publishedUntil),
        )
        .execute();
    },
    async all() {
      const rows = await db.selectFrom('public_keys').select('jwk').execute();
      return rows.map(({ jwk }) => jwk);
    },
    async list(resource, now) {
      const rows = await db
        .selectFrom('public_keys')
        .selectAll()
        .where('resource', '=', resource)
        .where('published_until', '>', now)
        .orderBy('published_until', 'desc')
        .limit(MAX_LISTED)
        .execute();
      return rows.map(({ kid, jwk, published_until: until }) => ({ kid, jwk, publishedUntil: Number(until) }));
    },
  };
}

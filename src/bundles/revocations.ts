import type { Caller } from '../model/caller.js';
import type { Revocation } from './schema.js';

const KEY_SUBJECT = 'urn:jkt:sha-256:';

/** A bundle's `revocations`, indexed so that a lookup takes the same time however many there are. */
export class BundleRevocations {
  readonly #keys = new Set<string | undefined>();
  readonly #byIssuer = new Map<string, { subjects: Set<string>; tokenIds: Set<string | undefined> }>();

  constructor(entries: readonly Revocation[]) {
    for (const { issuer, subject, jti, key } of entries) {
      if (key !== undefined) this.#keys.add(key);
      if (issuer === undefined) continue;
      const revoked = this.#byIssuer.get(issuer) ?? { subjects: new Set(), tokenIds: new Set() };
      this.#byIssuer.set(issuer, revoked);
      if (subject !== undefined) revoked.subjects.add(subject);
      if (jti !== undefined) revoked.tokenIds.add(jti);
    }
  }

  covers({ issuer, subject, tokenId, key, lineage }: Caller): boolean {
    if (this.#keys.has(key) || lineage?.keys?.some((ancestor) => this.#keys.has(ancestor))) return true;
    // A durable key that delegates to short-lived ones shows only in the subject.
    if (subject.startsWith(KEY_SUBJECT) && this.#keys.has(subject.slice(KEY_SUBJECT.length))) return true;
    const revoked = this.#byIssuer.get(issuer);
    return revoked !== undefined && (revoked.subjects.has(subject) || revoked.tokenIds.has(tokenId));
  }
}

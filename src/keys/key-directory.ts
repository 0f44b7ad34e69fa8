import { LRUCache } from 'lru-cache';
import type { Fetcher } from './fetcher.js';
import { RemoteKeys, type RemoteKeysOptions } from './remote-keys.js';

const MAX_UNLISTED_HOSTS = 500;
const MAX_UNLISTED_FETCHES = 32;

/**
 * The fetched keys of all issuers. Unlisted issuers have their own cache and limits, so they cannot affect listed ones.
 */
export class KeyDirectory {
  readonly #options: RemoteKeysOptions;
  readonly #listed = new Map<string, RemoteKeys>();
  readonly #unlisted = new LRUCache<string, RemoteKeys>({ max: MAX_UNLISTED_HOSTS });
  #unlistedFetches = 0;

  constructor(options: Omit<RemoteKeysOptions, 'listed'>) {
    this.#options = options;
  }

  listed(issuer: string): RemoteKeys {
    const keys = this.#listed.get(issuer) ?? new RemoteKeys({ ...this.#options, listed: issuer });
    this.#listed.set(issuer, keys);
    return keys;
  }

  /** Keyed by host, so that a caller cannot cause more fetches by varying the path or port. */
  unlisted(hostname: string): RemoteKeys {
    const keys = this.#unlisted.get(hostname) ?? new RemoteKeys({ ...this.#options, fetcher: this.#fetchUnlisted });
    this.#unlisted.set(hostname, keys);
    return keys;
  }

  readonly #fetchUnlisted: Fetcher = async (url, options) => {
    if (this.#unlistedFetches >= MAX_UNLISTED_FETCHES) return { failure: 'too many unlisted issuers are being asked' };
    this.#unlistedFetches++;
    try {
      return await this.#options.fetcher(url, options);
    } finally {
      this.#unlistedFetches--;
    }
  };
}

import { LRUCache } from 'lru-cache';
import type { Fetcher } from './fetcher.js';
import { RemoteKeys, type RemoteKeysOptions } from './remote-keys.js';

const MAX_STRANGERS = 500;
const MAX_STRANGER_FETCHES = 32;

/** The fetched keys of all issuers. Strangers are kept apart, so that no number of them disturbs a listed issuer. */
export class KeyDirectory {
  readonly #options: RemoteKeysOptions;
  readonly #listed = new Map<string, RemoteKeys>();
  readonly #strangers = new LRUCache<string, RemoteKeys>({ max: MAX_STRANGERS });
  #strangerFetches = 0;

  constructor(options: Omit<RemoteKeysOptions, 'listed'>) {
    this.#options = options;
  }

  listed(issuer: string): RemoteKeys {
    const keys = this.#listed.get(issuer) ?? new RemoteKeys({ ...this.#options, listed: issuer });
    this.#listed.set(issuer, keys);
    return keys;
  }

  /** By host, so that varying the path or port earns a caller no further fetches from it. */
  stranger(hostname: string): RemoteKeys {
    const keys = this.#strangers.get(hostname) ?? new RemoteKeys({ ...this.#options, fetcher: this.#fetchStranger });
    this.#strangers.set(hostname, keys);
    return keys;
  }

  readonly #fetchStranger: Fetcher = async (url, options) => {
    if (this.#strangerFetches >= MAX_STRANGER_FETCHES) return { failure: 'too many unlisted issuers are being asked' };
    this.#strangerFetches++;
    try {
      return await this.#options.fetcher(url, options);
    } finally {
      this.#strangerFetches--;
    }
  };
}

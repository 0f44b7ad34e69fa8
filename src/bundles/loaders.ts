import { stat } from 'node:fs/promises';
import { fileError } from '../config/faults.js';
import { readBytes, UnreadableFile } from '../config/text.js';
import type { Fetcher } from '../keys/fetcher.js';
import type { Clock } from '../util/time.js';

export interface Snapshot {
  readonly bytes: Uint8Array;
  /** The time from which the bundle's age is counted. */
  readonly freshAt: number;
}

/** Where a bundle comes from. */
export interface Loader {
  /** The file or URL, in a form that is safe to log. */
  readonly name: string;
  /** Returns the current content, whether or not it has changed. Throws a ConfigError. */
  read(): Promise<Snapshot>;
}

/** File timestamps are coarse, so a file changed this recently can change again without new ones. It is not cached. */
const SETTLE_MS = 2000;

export function fileLoader(file: string, clock: Clock): Loader {
  let cached: { readonly stamp: string; readonly snapshot: Snapshot } | undefined;
  return {
    name: file,
    async read() {
      // Stat the path each time, to follow a rename or a swapped symlink.
      const stats = await stat(file).catch(({ code }: NodeJS.ErrnoException) => {
        throw new UnreadableFile(
          file,
          code === 'ENOENT' ? 'there is no such file' : `the file cannot be read (${code})`,
        );
      });
      if (!stats.isFile()) throw new UnreadableFile(file, 'this is not a regular file');
      const { dev, ino, size, mtimeMs, ctimeMs } = stats;
      const stamp = [dev, ino, size, mtimeMs, ctimeMs].join();
      if (cached?.stamp === stamp) return cached.snapshot;
      // If the mtime is in the future, use the ctime. It tells when the mtime was set, and survives restarts.
      const now = clock();
      const snapshot = { bytes: readBytes(file), freshAt: mtimeMs <= now ? mtimeMs : Math.min(ctimeMs, now) };
      cached = Math.abs(Date.now() - ctimeMs) > SETTLE_MS ? { stamp, snapshot } : undefined;
      return snapshot;
    },
  };
}

const FETCH_LIMITS = { guarded: false, maxBytes: 4 * 1024 * 1024, timeoutMs: 5000 };

export function urlLoader(url: URL, fetcher: Fetcher, clock: Clock): Loader {
  // The name omits the query, which may contain a token.
  const name = url.origin + url.pathname;
  let cached: { readonly etag: string; readonly bytes: Uint8Array } | undefined;
  return {
    name,
    async read() {
      const freshAt = clock();
      const headers = { 'cache-control': 'no-cache', ...(cached && { 'if-none-match': cached.etag }) };
      const answer = await fetcher(url.href, { ...FETCH_LIMITS, headers });
      if ('failure' in answer) {
        throw fileError(name, `the bundle cannot be fetched (${answer.failure})`, 'Check the URL and its server');
      }
      if (answer.status === 304 && cached) return { bytes: cached.bytes, freshAt };
      if (answer.status !== 200) {
        throw fileError(name, `the server answered ${answer.status}`, 'Serve the bundle with 200 and no redirect');
      }
      const { etag } = answer.headers;
      cached = typeof etag === 'string' ? { etag, bytes: answer.body } : undefined;
      return { bytes: answer.body, freshAt };
    },
  };
}

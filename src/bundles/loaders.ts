import { stat } from 'node:fs/promises';
import { fileError } from '../config/faults.js';
import { readBytes, UnreadableFile } from '../config/text.js';
import type { Fetcher } from '../keys/fetcher.js';
import type { Clock } from '../model/request.js';

export interface Snapshot {
  readonly bytes: Uint8Array;
  /** The time from which its age counts. */
  readonly freshAt: number;
}

/** Where a bundle comes from. */
export interface Loader {
  /** Safe to log. */
  readonly name: string;
  /** What is there now, changed or not. Throws a ConfigError. */
  read(): Promise<Snapshot>;
}

/** File times are coarse, so a file this young can change again and keep the same ones. */
const SETTLE_MS = 2000;

export function fileLoader(file: string, clock: Clock): Loader {
  let cached: { readonly stamp: string; readonly snapshot: Snapshot } | undefined;
  return {
    name: file,
    async read() {
      // By path each time, which follows a rename or a swapped symlink.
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
      // An mtime in the future counts from when it was set, which the ctime tells, across restarts too.
      const now = clock();
      const snapshot = { bytes: readBytes(file), freshAt: mtimeMs <= now ? mtimeMs : Math.min(ctimeMs, now) };
      cached = Math.abs(Date.now() - ctimeMs) > SETTLE_MS ? { stamp, snapshot } : undefined;
      return snapshot;
    },
  };
}

const FETCH_LIMITS = { guarded: false, maxBytes: 4 * 1024 * 1024, timeoutMs: 5000 };

export function urlLoader(url: URL, fetcher: Fetcher, clock: Clock): Loader {
  // Without the query, which may hold a token.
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

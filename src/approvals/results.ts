import type { UpstreamResponse } from '../upstream/forward-request.js';

const MAX_RESULT_BYTES = 1024 * 1024;

/** What the upstream answered to a held request. */
export interface StoredResult {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  /** The body in base64. */
  readonly body: string;
}

/** Rejects if the answer breaks off or is too large to keep. */
export async function resultOf({ status, headers, body }: UpstreamResponse): Promise<StoredResult> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of body as AsyncIterable<Buffer>) {
    length += chunk.length;
    if (length > MAX_RESULT_BYTES) throw new Error('it is larger than 1 MiB');
    chunks.push(chunk);
  }
  const kept = headers.filter((name) => !['content-length', 'set-cookie', 'cache-control'].includes(name));
  const names = kept.raw.filter((_, at) => at % 2 === 0).map((name) => name.toLowerCase());
  const byName = Object.fromEntries(names.map((name) => [name, kept.get(name) as string]));
  return {
    status,
    headers: { ...byName, 'cache-control': 'no-store' },
    body: Buffer.concat(chunks).toString('base64'),
  };
}

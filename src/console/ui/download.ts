import { h } from './dom.js';

/** A link cannot carry the key, so the whole file passes through the tab's memory. */
const MAX_BYTES = 256 * 1024 * 1024;

/** Saves an answer as a file, and only if all of it arrived. */
export async function download(response: Response, name: string): Promise<void> {
  const reader = (response.body as ReadableStream<Uint8Array<ArrayBuffer>>).getReader();
  const parts: BlobPart[] = [];
  let size = 0;
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    size += read.value.length;
    parts.push(read.value);
    if (size <= MAX_BYTES) continue;
    await reader.cancel();
    throw new Error('This is over 256 MiB. Narrow it, or use "countersign evidence export".');
  }
  const href = URL.createObjectURL(new Blob(parts, { type: 'application/octet-stream' }));
  h('a', { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

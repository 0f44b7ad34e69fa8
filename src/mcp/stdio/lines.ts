const LINE_FEED = 0x0a;

export interface Line {
  readonly bytes: Buffer;
  /** The line was longer than the limit, and the rest of it is skipped. */
  readonly isCut: boolean;
}

/** Splits a stream at line feeds. It holds at most one line, and reads no further than its consumer does. */
export async function* linesOf(chunks: AsyncIterable<Buffer>, maxBytes: number): AsyncGenerator<Line> {
  let parts: Buffer[] = [];
  let length = 0;
  for await (const chunk of chunks) {
    for (let start = 0; start < chunk.length; ) {
      const feed = chunk.indexOf(LINE_FEED, start);
      const end = feed < 0 ? chunk.length : feed;
      if (length <= maxBytes) {
        parts.push(chunk.subarray(start, end));
        length += end - start;
        if (length > maxBytes) yield { bytes: Buffer.concat(parts, maxBytes), isCut: true };
        else if (feed >= 0 && length > 0) yield { bytes: Buffer.concat(parts), isCut: false };
      }
      if (feed >= 0) {
        parts = [];
        length = 0;
      }
      start = end + 1;
    }
  }
  if (length > 0 && length <= maxBytes) yield { bytes: Buffer.concat(parts), isCut: false };
}

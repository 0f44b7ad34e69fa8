import { writeSync } from 'node:fs';

const NEWLINE = 0x0a;
const FULL_PIPE_PAUSE_MS = 1;
const NOTHING: Buffer = Buffer.alloc(0);
const neverSignalled = new Int32Array(new SharedArrayBuffer(4));

/**
 * Returns a function that writes whole lines synchronously, or throws. It queues only the rest of a line that a full
 * disk cut short, so it works again as soon as the disk does, and each line still parses.
 */
export function lineOutput(descriptor: number): (lines: string) => void {
  let remainder = NOTHING;
  return (lines) => {
    const bytes = remainder.length > 0 ? Buffer.concat([remainder, Buffer.from(lines)]) : Buffer.from(lines);
    let written = 0;
    try {
      while (written < bytes.length) written += writeSome(descriptor, bytes, written);
    } finally {
      const isTorn = written > 0 ? bytes[written - 1] !== NEWLINE : remainder.length > 0;
      remainder = isTorn ? bytes.subarray(written, bytes.indexOf(NEWLINE, written) + 1) : NOTHING;
    }
  };
}

/** Waits for a slow reader, where the pipe does not block by itself. */
function writeSome(descriptor: number, bytes: Buffer, from: number): number {
  try {
    return writeSync(descriptor, bytes, from);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code !== 'EAGAIN' && code !== 'EBUSY') throw error;
    Atomics.wait(neverSignalled, 0, 0, FULL_PIPE_PAUSE_MS);
    return 0;
  }
}

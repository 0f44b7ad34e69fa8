/** Resolves once this iteration of the event loop has read all input, so that waiting responses are sent together. */
export const endOfLoopIteration: () => Promise<void> = batchBarrier(1);

/**
 * Like `endOfLoopIteration`, but while requests keep arriving it waits up to four iterations, as many as an exchange
 * takes. The batch then goes through each stage together, which keeps the stage in the processor's caches and lets the
 * requests share system calls.
 */
export const nextRequestBatch: () => Promise<void> = batchBarrier(4);

function batchBarrier(maxIterations: number): () => Promise<void> {
  let batch: Promise<void> | undefined;
  let count = 0;
  const check = (release: () => void, iteration: number, countBefore: number): void => {
    if (iteration < maxIterations && count > countBefore) {
      setImmediate(check, release, iteration + 1, count);
    } else {
      batch = undefined;
      count = 0;
      release();
    }
  };
  return () => {
    count++;
    // A request that arrives alone waits for one iteration only.
    batch ??= new Promise((resolve) => setImmediate(check, resolve, 1, 1));
    return batch;
  };
}

/** Gathers lines from all the requests that can go on without waiting, and writes them at once. */
export class LineBatch {
  readonly #write: (text: string) => void;
  #text = '';
  #written: Promise<void> | undefined;

  constructor(write: (text: string) => void) {
    this.#write = write;
  }

  /** The promise settles when the write that includes this line does. */
  add(line: string): Promise<void> {
    this.#text += `${line}\n`;
    // A tick asked for from a microtask runs only when no microtask is left.
    this.#written ??= new Promise<void>((resolve) => queueMicrotask(() => process.nextTick(resolve))).then(() => {
      const text = this.#text;
      this.#text = '';
      this.#written = undefined;
      this.#write(text);
    });
    return this.#written;
  }
}

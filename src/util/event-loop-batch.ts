/** Resolves once this turn of the event loop has read all that arrived. Answers that wait for it leave together. */
export const endOfLoopIteration: () => Promise<void> = batchBarrier(1);

/**
 * The same, but while more keep coming it waits for as many turns as an exchange takes. Requests that wait for it go
 * through each stage together, which keeps the stage in the processor's caches and lets them share its system calls.
 */
export const nextRequestBatch: () => Promise<void> = batchBarrier(4);

function batchBarrier(maxIterations: number): () => Promise<void> {
  let batch: Promise<void> | undefined;
  let count = 0;
  const check = (release: () => void, iteration: number, countBefore: number): void => {
    if (iteration < maxIterations && count > countBefore) setImmediate(check, release, iteration + 1, count);
    else {
      batch = undefined;
      count = 0;
      release();
    }
  };
  return () => {
    count++;
    // One that comes alone waits for no other.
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

  /** Settles as the write of this line does. */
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

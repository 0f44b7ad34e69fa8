let endOfTurn: Promise<void> | undefined;

/**
 * Resolves once this turn of the event loop has read all that arrived. Requests that wait for it go through each stage
 * together, which keeps the stage in the processor's caches and lets them share its system calls.
 */
export function withOthers(): Promise<void> {
  endOfTurn ??= new Promise((resolve) => {
    setImmediate(() => {
      endOfTurn = undefined;
      resolve();
    });
  });
  return endOfTurn;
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

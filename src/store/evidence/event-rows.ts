/** An event's position in the buffer, counted from 1 as in SQL. */
type Extent = [from: number, length: number, seal?: string];

const FIRST_BYTES = 1024 * 1024;
const MAX_BYTES_A_CHARACTER = 3;

/**
 * The events of one commit, in memory shared with the SQLite thread. As strings they would be copied by each garbage
 * collection while they wait, and three more times on their way to the database. V8 is slow to free shared memory, so
 * instances are reused, at whatever size they have grown to.
 */
export class EventRows {
  #memory: Buffer = Buffer.from(new SharedArrayBuffer(FIRST_BYTES));
  #size = 0;
  #extents: Extent[] = [];

  /** The size of the events in bytes. */
  get size(): number {
    return this.#size;
  }

  /** The checkpoint on the last event, if it has one. */
  get seal(): string | undefined {
    return this.#extents.at(-1)?.[2];
  }

  set seal(checkpoint: string) {
    (this.#extents.at(-1) as Extent)[2] = checkpoint;
  }

  /**
   * Appends an event's canonical JSON. Returns its bytes prefixed with a zero byte: the input of a Merkle leaf hash.
   */
  add(event: string): Uint8Array {
    const from = this.#size;
    const needed = from + 1 + MAX_BYTES_A_CHARACTER * event.length;
    if (needed > this.#memory.length) {
      const grown = Buffer.from(new SharedArrayBuffer(2 * needed));
      this.#memory.copy(grown, 0, 0, from);
      this.#memory = grown;
    }
    this.#memory[from] = 0;
    const length = this.#memory.write(event, from + 1);
    this.#extents.push([from + 2, length]);
    this.#size += 1 + length;
    return this.#memory.subarray(from, this.#size);
  }

  /** The parameters of the insert: the bytes, and the events' extents as JSON. */
  parameters(): [Buffer, string] {
    return [this.#memory.subarray(0, this.#size), JSON.stringify(this.#extents)];
  }

  /** Empties the buffer for another commit. No write may still be reading it. */
  clear(): void {
    this.#size = 0;
    this.#extents = [];
  }
}

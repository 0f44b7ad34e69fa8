import { stat } from 'node:fs/promises';

const POLL_MS = 250;
/** File times are coarse, so a time this close to a read may belong to a write that came after the read. */
const TIME_GRAIN_MS = 20;

/**
 * Notices that files have changed. It polls each file by path, which catches an edit in place, a rename and a swapped
 * symlink alike. It then waits for the files to stop changing, so that none is read while half written.
 */
export class FileWatch {
  readonly #onChange: () => void;
  #files: readonly string[] = [];
  #readAt = 0;
  #lastStamp: string | undefined;
  #hasPendingChange = false;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  /** Watches these files from now on. Reading them began at `readAt`. */
  watch(files: readonly string[], readAt: number): void {
    this.#files = files;
    this.#readAt = readAt;
    this.#lastStamp = undefined;
    this.#hasPendingChange = false;
    if (!this.#timer) this.#schedule(0);
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
  }

  #schedule(ms: number): void {
    if (!this.#isClosed) this.#timer = setTimeout(() => this.#poll(), ms).unref();
  }

  async #poll(): Promise<void> {
    const files = this.#files;
    const stats = await Promise.all(files.map((file) => stat(file).catch(() => undefined)));
    this.#schedule(Math.max(POLL_MS, files.length));
    if (files !== this.#files || this.#isClosed) return;
    const stamp = stats.map((one) => one && `${one.dev} ${one.ino} ${one.size} ${one.mtimeMs} ${one.ctimeMs}`).join();
    if (stamp !== this.#lastStamp) {
      const isRecent = (time = 0): boolean => time > this.#readAt - TIME_GRAIN_MS && time <= Date.now() + TIME_GRAIN_MS;
      this.#hasPendingChange = this.#lastStamp !== undefined || stats.some((one) => isRecent(one?.ctimeMs));
      this.#lastStamp = stamp;
    } else if (this.#hasPendingChange) {
      this.#hasPendingChange = false;
      this.#onChange();
    }
  }
}

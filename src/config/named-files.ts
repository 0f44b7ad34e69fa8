import type { KeyPath, SourceDocument } from './document.js';
import { ConfigError, type Fault } from './faults.js';
import { UnreadableFile } from './text.js';

/** Reads the files that a config names, each once, and gathers the faults of all before giving up. */
export class NamedFiles {
  readonly #document: SourceDocument;
  readonly faults: Fault[] = [];
  readonly #read = new Map<string, unknown>();

  constructor(document: SourceDocument) {
    this.#document = document;
  }

  read<T>(key: KeyPath, file: string | undefined, reader: (file: string) => T): T | undefined {
    if (file === undefined) return undefined;
    const name = `${String(key.at(-1))} ${file}`;
    if (!this.#read.has(name)) {
      const value = this.attempt(key, () => reader(file));
      this.#read.set(name, value);
    }
    return this.#read.get(name) as T | undefined;
  }

  attempt<T>(key: KeyPath, load: () => T): T | undefined {
    try {
      return load();
    } catch (error) {
      this.addFaults(error, () => key);
      return undefined;
    }
  }

  /**
   * Collects an error's faults. An unreadable file is reported at the config key that names it, and any other fault in
   * its own file.
   */
  addFaults(error: unknown, keyOf: (file: string) => KeyPath): void {
    if (!(error instanceof ConfigError)) throw error;
    for (const fault of error.faults) {
      const { file, problem, remedy } = fault;
      const isMissing = error instanceof UnreadableFile;
      this.faults.push(isMissing ? this.#document.fault(keyOf(file), `${file}: ${problem}`, remedy) : fault);
    }
  }

  throwIfFaulty(): void {
    if (this.faults.length > 0) throw new ConfigError(this.faults);
  }
}

import { Worker } from 'node:worker_threads';
import {
  CompiledQuery,
  type DatabaseConnection,
  type Dialect,
  type Driver,
  type QueryResult,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from 'kysely';
import type { ThreadReply, ThreadRequest } from './thread.js';

/** The path goes through the package root to `dist/`, since a worker thread can run only built files. */
const PROGRAM = new URL('../../../dist/store/sqlite/thread.js', import.meta.url);
const MAX_WAITING = 1000;

/** SQLite in a thread of its own, so that no request waits behind a flush to disk or another process's lock. */
export function threadedSqlite(file: string): Dialect {
  return {
    createDriver: () => new ThreadDriver(file),
    createAdapter: () => new SqliteAdapter(),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createIntrospector: (db) => new SqliteIntrospector(db),
  };
}

/** The driver is also its own single connection, which callers acquire one at a time. */
class ThreadDriver implements Driver, DatabaseConnection {
  readonly #thread: Worker;
  readonly #waiting: (() => void)[] = [];
  #isTaken = false;
  #onReply: (reply: ThreadReply) => void = () => {};
  #finalReply: ThreadReply | undefined;

  constructor(file: string) {
    this.#thread = new Worker(PROGRAM, {
      workerData: file,
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 2 },
    });
    const end = (message: string): void => {
      this.#finalReply ??= { error: { message, code: undefined } };
      this.#onReply(this.#finalReply);
    };
    this.#thread.on('message', (reply: ThreadReply) => this.#onReply(reply));
    this.#thread.on('error', ({ message }) => end(message)).on('exit', () => end('the database is closed'));
  }

  async init(): Promise<void> {}

  async acquireConnection(): Promise<DatabaseConnection> {
    if (this.#waiting.length >= MAX_WAITING) throw new Error('SQLite is too far behind');
    if (this.#isTaken) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    this.#isTaken = true;
    return this;
  }

  async releaseConnection(): Promise<void> {
    const next = this.#waiting.shift();
    this.#isTaken = next !== undefined;
    next?.();
  }

  async beginTransaction(): Promise<void> {
    await this.executeQuery(CompiledQuery.raw('begin'));
  }

  async commitTransaction(): Promise<void> {
    await this.executeQuery(CompiledQuery.raw('commit'));
  }

  /** Ignores failure: after some errors SQLite has already rolled back, and the first error is the one to report. */
  async rollbackTransaction(): Promise<void> {
    await this.#send({ sql: 'rollback', parameters: [] });
  }

  async destroy(): Promise<void> {
    await this.acquireConnection();
    await this.#send('close');
    await this.#thread.terminate();
    await this.releaseConnection();
  }

  async executeQuery<Row>({ sql, parameters }: CompiledQuery): Promise<QueryResult<Row>> {
    const { rows = [], changes = 0, error } = await this.#send({ sql, parameters });
    if (error) throw Object.assign(new Error(error.message), { code: error.code });
    return { rows: rows as Row[], numAffectedRows: BigInt(changes) };
  }

  streamQuery(): never {
    throw new Error('queries are read in pages, not streamed');
  }

  async #send(request: ThreadRequest): Promise<ThreadReply> {
    if (this.#finalReply) return this.#finalReply;
    this.#thread.ref();
    const reply = await new Promise<ThreadReply>((resolve) => {
      this.#onReply = resolve;
      this.#thread.postMessage(request);
    });
    this.#thread.unref();
    return reply;
  }
}

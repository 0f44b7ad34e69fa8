import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import type { SqliteStatement } from 'kysely';
import Database from 'libsql';
import { withEagerWriteLock } from './locking.js';

// The entry point of the thread that owns the database. It replies to each request once, in order.

export type ThreadRequest = { readonly sql: string; readonly parameters: readonly unknown[] } | 'close';

export interface ThreadReply {
  readonly rows?: unknown[];
  readonly changes?: number | bigint;
  readonly error?: { readonly message: string; readonly code: unknown };
}

const MAX_STATEMENTS = 200;

const port = parentPort as MessagePort;
const database = new Database(workerData);
const locking = withEagerWriteLock(database);
const statements = new Map<string, SqliteStatement>();

function execute(request: ThreadRequest): ThreadReply {
  if (request === 'close') {
    database.close();
    return {};
  }
  const { sql, parameters } = request;
  if (sql.startsWith('pragma')) {
    database.exec(sql);
    return {};
  }
  try {
    if (statements.size >= MAX_STATEMENTS) statements.clear();
    const statement = statements.get(sql) ?? locking.prepare(sql);
    statements.set(sql, statement);
    return statement.reader ? { rows: statement.all(parameters) } : { changes: statement.run(parameters).changes };
  } catch (error) {
    // libsql does not reset a statement that failed.
    statements.delete(sql);
    throw error;
  }
}

port.on('message', (request: ThreadRequest) => {
  try {
    port.postMessage(execute(request));
  } catch (error) {
    const { message, code } = error as NodeJS.ErrnoException;
    port.postMessage({ error: { message, code } } satisfies ThreadReply);
  }
});

import { Socket } from 'node:net';
import type { PostgresPool, PostgresPoolClient } from 'kysely';
import pg from 'pg';
import { messageOf } from '../../util/errors.js';
import { TimeoutError, withTimeout } from '../../util/timers.js';
import { withoutPassword } from '../passwords.js';

const MAX_CONNECTIONS = 4;
const MAX_WAITING = 1000;
const CONNECT_TIMEOUT_MS = 3000;
const STATEMENT_TIMEOUT_MS = 3000;
/** A client-side limit just past the server's own, which a hung server does not enforce. */
const ANSWER_TIMEOUT_MS = STATEMENT_TIMEOUT_MS + 500;
const CLOSE_TIMEOUT_MS = 500;

/** A pool in which every wait has a timeout, and whose errors contain no password. */
export function boundedPool(url: string): PostgresPool {
  const sockets = new Set<Socket>();
  const pool = new pg.Pool({
    connectionString: url,
    fallback_application_name: 'countersign',
    max: MAX_CONNECTIONS,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    statement_timeout: STATEMENT_TIMEOUT_MS,
    // This keeps a replica that stalls in a transaction from holding its locks against the others.
    idle_in_transaction_session_timeout: STATEMENT_TIMEOUT_MS,
    stream: () => {
      const socket = new Socket();
      sockets.add(socket);
      return socket.once('close', () => sockets.delete(socket));
    },
  });
  // Without listeners these errors would end the process. The pool drops a broken client, and its queries reject.
  pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  const cleaned = (error: unknown): Error => new Error(withoutPassword(messageOf(error), url));

  return {
    async connect() {
      if (pool.waitingCount >= MAX_WAITING) throw new Error('PostgreSQL is too far behind');
      try {
        return withDeadlines(await pool.connect(), cleaned);
      } catch (error) {
        throw cleaned(error);
      }
    },
    async end() {
      await withTimeout(CLOSE_TIMEOUT_MS, 'PostgreSQL', pool.end()).catch(() => {});
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** A client that missed a deadline may be in any state, so it gets no more queries and is destroyed on release. */
function withDeadlines(client: pg.PoolClient, cleaned: (error: unknown) => Error): PostgresPoolClient {
  let overdue: TimeoutError | undefined;
  const query = async (sql: string, parameters: unknown[]): Promise<unknown> => {
    if (overdue) throw overdue;
    return withTimeout(ANSWER_TIMEOUT_MS, 'PostgreSQL', client.query(sql, parameters)).catch((error: unknown) => {
      if (error instanceof TimeoutError) overdue = error;
      throw cleaned(error);
    });
  };
  return {
    query: query as PostgresPoolClient['query'],
    release: (destroy) => client.release(destroy || overdue !== undefined),
  };
}

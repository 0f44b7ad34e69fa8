import type { SqliteDatabase, SqliteStatement } from 'kysely';
import type Database from 'libsql';

/**
 * Makes every write take its lock first, through `exec`. libsql does not reset a prepared statement that found the
 * database busy, which would leave the connection reading an old snapshot and missing other workers' writes.
 */
export function withEagerWriteLock(database: Database.Database): SqliteDatabase {
  const begin = (): unknown => database.exec('begin immediate');

  function inOwnTransaction<T>(write: () => T): T {
    if (database.inTransaction) return write();
    begin();
    try {
      const result = write();
      database.exec('commit');
      return result;
    } finally {
      if (database.inTransaction) database.exec('rollback');
    }
  }

  function prepare(sql: string): SqliteStatement {
    const statement: SqliteStatement = database.prepare(sql);
    if (/^(select|rollback)\b/i.test(sql)) return statement;
    return {
      reader: statement.reader,
      all: (parameters) => inOwnTransaction(() => statement.all(parameters)),
      iterate: (parameters) => inOwnTransaction(() => statement.all(parameters)).values(),
      run(parameters) {
        if (sql !== 'begin') return inOwnTransaction(() => statement.run(parameters));
        begin();
        return { changes: 0, lastInsertRowid: 0 };
      },
    };
  }

  return {
    prepare,
    close: () => database.close(),
    get inTransaction() {
      return database.inTransaction;
    },
  };
}

// The program of a thread of spare-threads.ts. It answers each loan with whether it can be lent again.
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import threads from 'node:worker_threads';
import Database from 'libsql';

const lender = threads.parentPort;
let loans = 0;

// libsql holds a closed database until its statements are collected, and a module that has run keeps them for good.
const statements = [];
const { prepare } = Database.prototype;
Database.prototype.prepare = function prepareAndNote(sql) {
  statements.push(prepare.call(this, sql));
  return statements.at(-1);
};

async function collectStatements() {
  for (const statement of statements.splice(0)) statement.stmt = undefined;
  globalThis.gc?.();
  await nextTurn();
}

lender.on('message', async ({ program, workerData: file, port }) => {
  const closed = once(port, 'close');
  Object.assign(threads, { parentPort: port, workerData: file });
  syncBuiltinESMExports();
  await import(`${program}?loan=${loans++}`);
  await closed;
  await collectStatements();
  // SQLite removes the log when the last connection has gone. If it is still there, the thread ends as it usually does.
  lender.postMessage(!existsSync(`${file}-wal`));
});

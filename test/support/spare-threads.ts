import { EventEmitter } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import threads from 'node:worker_threads';

// Starting a thread is half of what a gateway costs to start, and the tests start over a thousand. So a thread whose
// database is closed runs the same built program again for the next one. The store's own tests, and each gateway that
// is a process, get new threads.

const { Worker } = threads;
const spare = [];
let starting = 0;

/** As much of a Worker as the SQLite driver uses. */
class BorrowedThread extends EventEmitter {
  #thread = spare.pop() ?? new Worker(new URL('spare-thread.js', import.meta.url), { execArgv: [] });
  #port;
  #isFree;
  #ending;

  constructor(program, { workerData }) {
    super();
    const { port1, port2 } = new MessageChannel();
    this.#port = port1.on('message', (message) => this.emit('message', message));
    this.#port.unref();
    this.#thread.on('error', (error) => this.emit('error', error));
    this.#isFree = new Promise((resolve) => {
      this.#thread.once('message', resolve).once('exit', (code) => {
        resolve(false);
        this.emit('exit', code);
      });
    });
    this.#thread.postMessage({ program: String(program), workerData, port: port2 }, [port2]);
  }

  postMessage = (message) => this.#port.postMessage(message);
  ref = () => this.#thread.ref();
  unref = () => this.#thread.unref();
  terminate = () => (this.#ending ??= this.#giveBack());

  async #giveBack() {
    this.#thread.ref();
    this.#port.close();
    if (!(await this.#isFree)) return this.#thread.terminate();
    this.#thread.removeAllListeners('error').removeAllListeners('exit').unref();
    spare.push(this.#thread);
    this.emit('exit', 0);
  }
}

threads.Worker = new Proxy(Worker, {
  construct: (_target, [program, options]) =>
    starting > 0 && String(program).endsWith('/sqlite/thread.js')
      ? new BorrowedThread(program, options)
      : new Worker(program, options),
});
syncBuiltinESMExports();

/** Lends a spare thread to any database that is opened until `start` settles. */
export function withSpareThreads(start) {
  starting++;
  return start().finally(() => starting--);
}

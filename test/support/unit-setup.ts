import childProcess from 'node:child_process';
import dgram from 'node:dgram';
import { syncBuiltinESMExports } from 'node:module';
import net from 'node:net';
import threads from 'node:worker_threads';
import { afterAll, afterEach, expect } from 'vitest';

const FORBIDDEN = [
  [net.Server.prototype, ['listen']],
  [net.Socket.prototype, ['connect']],
  [dgram.Socket.prototype, ['bind']],
  // A thread or a process would run what was built, out of this file's sight.
  [threads, ['Worker']],
  [childProcess, ['exec', 'execFile', 'execFileSync', 'execSync', 'fork', 'spawn', 'spawnSync']],
];

const attempts = [];
for (const [owner, names] of FORBIDDEN) {
  for (const name of names) {
    owner[name] = function refuse() {
      const message = `A unit test may not call ${name}. Move it to a file that does not end in .unit.test.ts.`;
      attempts.push(message);
      throw new Error(message);
    };
  }
}
syncBuiltinESMExports();

// The code under test may catch the error, and the test would then pass for the wrong reason.
const expectNoAttempt = () => expect(attempts.splice(0)).toEqual([]);
afterEach(expectNoAttempt);
afterAll(expectNoAttempt);

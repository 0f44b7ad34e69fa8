import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { ROOT } from './files.js';

export const MAIN = join(ROOT, 'dist/cli/main.js');

/** Starts a program that is ended with the current test. `stdout` and `stderr` grow as it writes. */
export function startProcess(command, args, { input, env, ...options } = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, ...env } });
  const exited = once(child, 'close').then(([code]) => code);
  const run = { child, exited, stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (chunk) => {
      run[name] += chunk;
    });
  }
  child.stdin.on('error', () => {}).end(input);
  onTestFinished(async () => {
    child.kill('SIGKILL');
    if (child.exitCode === null && child.signalCode === null) await once(child, 'exit');
  });
  run.printed = (pattern) => expect.poll(() => run.stdout + run.stderr, { timeout: 40_000 }).toMatch(pattern);
  return run;
}

/** Starts the built command line. */
export function startCli(args, options) {
  return startProcess(process.execPath, [MAIN, ...args], options);
}

export async function runCli(args, options) {
  const run = startCli(args, options);
  const code = await run.exited;
  return { code, stdout: run.stdout, stderr: run.stderr };
}

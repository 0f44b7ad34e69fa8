import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished } from 'vitest';

// npm puts our own node_modules/.bin on PATH, where it would stand in for a program that the package forgot.
const PATH = process.env.PATH.split(delimiter).filter((dir) => !dir.includes(join('node_modules', '.bin')));
const env = { ...process.env, PATH: PATH.join(delimiter), NODE_PATH: undefined };

/** Gives the standard output of a command that has to succeed. */
export async function runIn(cwd, command, ...args) {
  const { stdout } = await promisify(execFile)(command, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}

/** Somebody else's empty project, outside ours. */
export function emptyProject() {
  const dir = mkdtempSync(join(tmpdir(), 'countersign-user-'));
  writeFileSync(join(dir, 'package.json'), '{ "private": true, "type": "module" }\n');
  // Without --no, a missing program would be looked for in the registry.
  const installedOnly = ['--no', '--'];
  return {
    dir,
    run: (command, ...args) => runIn(dir, command, ...args),
    npx: (...args) => runIn(dir, 'npx', ...installedOnly, ...args),
    startNpx: (...args) => startIn(dir, 'npx', ...installedOnly, ...args),
    remove: () => rmSync(dir, { recursive: true, force: true }),
  };
}

/** Starts a command that lasts as long as the current test, in its own group since npx leaves its child running. */
function startIn(cwd, command, ...args) {
  const child = spawn(command, args, { cwd, env, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
  const closed = once(child, 'close');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (chunk) => {
      output += chunk;
    });
  }
  onTestFinished(async () => {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, 'SIGTERM');
    await closed;
  }, 30_000);
  return {
    output: () => output,
    printed: (pattern) => expect.poll(() => output, { timeout: 60_000 }).toMatch(pattern),
  };
}

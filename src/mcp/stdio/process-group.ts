import { spawn } from 'node:child_process';

/** Windows has no process groups, so there a signal reaches the program alone. */
export const HAS_GROUPS: boolean = process.platform !== 'win32';

/**
 * A shell script that kills the group if the gateway dies, even by SIGKILL, which closes the script's stdin. Writing a
 * line to its stdin makes it exit quietly.
 */
const WATCHER = 'read -r dismissal || kill -s KILL -- "-$1"';

const liveGroups = new Set<ProcessGroup>();

function killAll(): void {
  for (const group of liveGroups) group.signal('SIGKILL');
}

/** A program and every process that it starts. A wrapper such as npx runs the real server as its child. */
export class ProcessGroup {
  readonly #leader: number;
  readonly #dismissWatcher: (() => void) | undefined;

  constructor(leader: number) {
    this.#leader = leader;
    if (liveGroups.size === 0) process.on('exit', killAll);
    liveGroups.add(this);
    this.#dismissWatcher = HAS_GROUPS ? watch(leader) : undefined;
  }

  signal(name: NodeJS.Signals): void {
    // Once the group has ended, its id may have been reused.
    if (!liveGroups.has(this)) return;
    try {
      process.kill(HAS_GROUPS ? -this.#leader : this.#leader, name);
    } catch {
      // The group has no processes left.
    }
  }

  /** Kills any processes that the leader left behind. */
  end(): void {
    this.signal('SIGKILL');
    liveGroups.delete(this);
    if (liveGroups.size === 0) process.off('exit', killAll);
    this.#dismissWatcher?.();
  }
}

/**
 * Starts the watcher, and returns a function that dismisses it. Without a shell, as in a minimal image, only the exit
 * hook cleans up.
 */
function watch(leader: number): () => void {
  const watcher = spawn('/bin/sh', ['-c', WATCHER, 'countersign-watcher', String(leader)], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
    env: {},
  });
  watcher.on('error', () => {});
  watcher.stdin?.on('error', () => {});
  return () => watcher.stdin?.end('\n');
}

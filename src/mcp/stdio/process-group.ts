import { spawn } from 'node:child_process';

/** Windows has no process groups, so there a signal reaches the program alone. */
export const HAS_GROUPS: boolean = process.platform !== 'win32';

/** A line on its input dismisses it. The end of its input means that the gateway is gone, even by SIGKILL. */
const WATCHER = 'read -r dismissal || kill -s KILL -- "-$1"';

const liveGroups = new Set<ProcessGroup>();

function killAll(): void {
  for (const group of liveGroups) group.signal('SIGKILL');
}

/** A program and all that it starts, since a wrapper such as npx is not the server itself. */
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
    // Once the group has ended, its number may be another's.
    if (!liveGroups.has(this)) return;
    try {
      process.kill(HAS_GROUPS ? -this.#leader : this.#leader, name);
    } catch {
      // Nothing is left in it.
    }
  }

  /** Ends whatever the leader left behind. */
  end(): void {
    this.signal('SIGKILL');
    liveGroups.delete(this);
    if (liveGroups.size === 0) process.off('exit', killAll);
    this.#dismissWatcher?.();
  }
}

/** Where there is no shell, as in a minimal image, the exit hook is all there is. */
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

import { chmodSync, existsSync, mkdtempSync, rmSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const IN_MEMORY = '/dev/shm';
/** A container's is often 64 MB, which a few databases would fill. */
const ROOM_NEEDED = 2 ** 31;

function hasRoom(folder) {
  if (!existsSync(folder)) return false;
  const { bavail, bsize } = statfsSync(folder);
  return bavail * bsize >= ROOM_NEEDED;
}

/** Sets the environment of the workers, and so of each process that a test starts. */
export default function setUp() {
  // In memory, a database's flushes to disk cost nothing.
  const scratch = mkdtempSync(join(!process.env.TMPDIR && hasRoom(IN_MEMORY) ? IN_MEMORY : tmpdir(), 'countersign-'));
  // PostgreSQL and nginx run as other users.
  chmodSync(scratch, 0o755);
  process.env.TMPDIR = scratch;
  process.env.POSTGRES_TEMPLATE = join(scratch, 'postgres-template');
  // From Node 22 on, this spares each command the compiling of its modules.
  process.env.NODE_COMPILE_CACHE ??= join(scratch, 'compile-cache');
  // Node would parse these at each start, and no test leaves this machine.
  delete process.env.NODE_EXTRA_CA_CERTS;
  return () => rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
}

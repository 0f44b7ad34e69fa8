import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { chooseCores, requirePrograms } from './machine.js';
import { startUpstream } from './upstream.js';

/** Starts the upstream. `rigFor` gives what a contender needs to start: a new folder, the cores and that upstream. */
export async function openRig() {
  requirePrograms();
  const { load: loadCore, contender: core } = chooseCores();
  const scratch = mkdtempSync(join(tmpdir(), 'countersign-bench-'));
  process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(128 + constants.signals[signal]));
  const upstream = await startUpstream(scratch, loadCore);
  return {
    rigFor: () => ({ dir: mkdtempSync(join(scratch, 'row-')), core, loadCore, upstream }),
    stop: upstream.stop,
  };
}

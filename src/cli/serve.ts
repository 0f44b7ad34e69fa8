import cluster from 'node:cluster';
import type { Command } from 'commander';
import { loadConfig } from '../config/load.js';
import { BUILT_IN_PLUGINS } from '../gateway/runtime/plugins.js';
import { processLog } from '../server/log.js';
import { serve } from '../server/serve.js';
import { onPrimaryCommand, type ProcessControls, startWorkers, workerOptions } from '../server/workers.js';
import { configOption } from './terminal.js';

export function addServeCommand(program: Command): void {
  program
    .command('serve')
    .description('run the gateway; SIGHUP reloads, SIGTERM drains, SIGINT stops at once')
    .addOption(configOption())
    .action(({ config }: { config: string }) => run(config).finally(() => cluster.worker?.disconnect()));
}

async function run(config: string): Promise<void> {
  // Handle signals from the start, so that an early stop signal takes effect once the gateway is running.
  let running: ProcessControls | undefined;
  let handleCommand!: (command: keyof ProcessControls) => void;
  const ending = new Promise<'drain' | 'close'>((end) => {
    handleCommand = (command) => (command === 'reload' ? running?.reload() : end(command));
  });
  process.on('SIGHUP', () => handleCommand('reload'));
  process.on('SIGTERM', () => handleCommand('drain'));
  process.once('SIGINT', () => handleCommand('close'));

  const log = processLog();
  if (cluster.isWorker) {
    const reportReady = onPrimaryCommand(handleCommand);
    running = await serve({ config, log, ...workerOptions(loadConfig(config, BUILT_IN_PLUGINS), log) });
    reportReady();
  } else {
    const loaded = loadConfig(config, BUILT_IN_PLUGINS);
    const giveUp = (): void => {
      process.exitCode = 1;
      handleCommand('close');
    };
    running = loaded.workers > 1 ? await startWorkers(loaded, log, giveUp) : await serve({ config, log });
  }
  if (running) {
    await running[await ending]();
  } else {
    process.exitCode = 1;
  }
}

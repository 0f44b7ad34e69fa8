import type { Command } from 'commander';
import { processLog } from '../server/log.js';
import { serve } from '../server/serve.js';
import { configOption, untilStopped } from './terminal.js';

export function addServeCommand(program: Command): void {
  program
    .command('serve')
    .description('run the gateway')
    .addOption(configOption())
    .action(async ({ config }: { config: string }) => {
      const running = await serve({ config, log: processLog() });
      await untilStopped();
      await running.close();
    });
}

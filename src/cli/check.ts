import { dirname, resolve } from 'node:path';
import type { Command } from 'commander';
import { SourceDocument } from '../config/document.js';
import { ConfigError } from '../config/faults.js';
import { type Config, loadConfig } from '../config/load.js';
import { NamedFiles } from '../config/named-files.js';
import { openGateway } from '../gateway/open.js';
import { asText, isJsonObject } from '../model/json.js';
import { SILENT_LOG } from '../model/log.js';
import { loadPolicy } from '../policy/policy.js';
import { configOption } from './terminal.js';

export function addCheckCommand(program: Command): void {
  program
    .command('check')
    .description('check a config and every file that it names, changing nothing')
    .addOption(configOption())
    .action(({ config }: { config: string }) => check(config));
}

async function check(file: string): Promise<void> {
  const { routes, issuers, bundles } = loadOrExplain(file);
  const warn = (message: string, fields = {}): void => console.error(`Warning: ${message} ${JSON.stringify(fields)}`);
  const { close } = await openGateway({ config: file, dryRun: true, log: { ...SILENT_LOG, warn } });
  await close();
  console.log(`${file} is valid: ${routes.length} route(s), ${issuers.length} issuer(s), ${bundles.length} bundle(s).`);
}

/** A fault in the config does not hide those in its policies. */
function loadOrExplain(file: string): Config {
  const document = SourceDocument.read(file);
  try {
    return loadConfig(file);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    const files = new NamedFiles(document);
    files.blame(error, () => []);
    const routes = isJsonObject(document.value) ? document.value.routes : undefined;
    for (const [index, route] of (Array.isArray(routes) ? routes : []).entries()) {
      const policy = isJsonObject(route) ? asText(route.policy) : undefined;
      if (policy && !policy.includes('${'))
        files.read(['routes', index, 'policy'], resolve(dirname(file), policy), loadPolicy);
    }
    files.throwIfFaulty();
    throw error;
  }
}

import type { Environment } from '../../config/interpolate.js';
import { loadConfig } from '../../config/load.js';
import { recordConfig } from '../recording/config-event.js';
import type { Gateway } from './gateway.js';
import { startWatching, stopWatching } from './lifecycle.js';
import { loadGateway } from './load.js';
import { BUILT_IN_PLUGINS } from './plugins.js';
import { openServices, type ServiceOptions } from './services.js';

export interface OpenOptions extends ServiceOptions {
  /** The config file. */
  readonly config: string;
  readonly env?: Environment | undefined;
}

/** A gateway with services of its own, and its bundles watched. Throws a ConfigError. */
export async function openGateway(options: OpenOptions): Promise<{ gateway: Gateway; close(): Promise<void> }> {
  const config = loadConfig(options.config, options.plugins ?? BUILT_IN_PLUGINS, options.env);
  const services = await openServices(config, options);
  const gateway = await loadGateway(config, services).catch(async (error: unknown) => {
    await services.close();
    throw error;
  });
  recordConfig(gateway);
  startWatching(gateway, false);
  return {
    gateway,
    async close() {
      await Promise.all(stopWatching(gateway).map((resource) => resource.destroy()));
      await services.close();
    },
  };
}

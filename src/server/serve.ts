import { ConfigError } from '../config/faults.js';
import { type OpenOptions, openGateway } from '../gateway/open.js';
import { createListener, listen } from './listener.js';
import { serveProxy } from './proxy.js';

export interface RunningGateway {
  /** Where the proxy listens. */
  readonly url: string;
  close(): Promise<void>;
}

/** Runs the gateway that a config file describes. Throws a ConfigError. */
export async function serve(options: OpenOptions): Promise<RunningGateway> {
  const { gateway, close } = await openGateway(options);
  const { config, services } = gateway;
  const server = createListener(config.limits.keep_alive);
  serveProxy(server, () => gateway);
  const url = await listen(server, config.listen).catch(async ({ code }: NodeJS.ErrnoException) => {
    await close();
    const remedy = 'Choose another address, or stop what is using this one';
    throw new ConfigError([config.document.fault(['listen'], `cannot listen there (${code})`, remedy)]);
  });
  services.log.info('listening', { url, resource: config.resource });
  return {
    url,
    async close() {
      server.close();
      server.closeAllConnections();
      await close();
    },
  };
}

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { loadConfig } from '../../src/config/load.js';
import { BUILT_IN_PLUGINS } from '../../src/gateway/runtime/plugins.js';
import { openShortLived } from '../../src/store/open.js';
import { folderWith } from '../support/files.js';

export function configWith(settings = {}) {
  const routes = [{ path: '/**', accept: ['key'], upstream: 'http://127.0.0.1:9' }];
  return loadConfig(
    join(folderWith({ 'c.yaml': { resource: 'https://api.example', routes, ...settings } }), 'c.yaml'),
    BUILT_IN_PLUGINS,
  );
}

export function closedWithTest(store) {
  onTestFinished(() => store.close());
  return store;
}

export const storeFor = async (config, options) => closedWithTest(await openShortLived(config, options));

/** A process that shares a memory store with this one. */
export async function startPrimary() {
  const child = fork(join(import.meta.dirname, 'primary.js'), { execArgv: [] });
  onTestFinished(() => child.kill('SIGKILL'));
  await once(child, 'message');
  return child;
}

export const use = (key, rest = {}) => ({ key, expiresAt: Date.now() + 60_000, signedAt: Date.now(), ...rest });
export const addition = (amount, limit, rest = {}) => ({ key: 'k', amount, limit, windowMs: 3_600_000, ...rest });

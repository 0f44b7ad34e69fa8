import { hash } from 'node:crypto';
import { readBytes } from '../../config/text.js';
import type { Gateway } from '../runtime/gateway.js';
import type { Services } from '../runtime/services.js';

const MAX_NAMED_ROUTES = 200;

/** The digest of the last recorded config. It covers the files that hold secrets too, so it is kept only in memory. */
const lastRecorded = new WeakMap<Services, string>();

/** Records the config in force, unless a reload found every file as it was. */
export function recordConfig({ config, routes, services }: Gateway): void {
  const policies = routes.flatMap(({ policy, config: { id } }) => (policy ? [[id, policy.hash]] : []));
  // Hash the config as it was written, before secrets are substituted.
  const digest = hash('sha256', JSON.stringify([config.document.value, policies]));
  const state = digest + config.files.map(digestOfFile).join();
  if (lastRecorded.get(services) === state) return;
  lastRecorded.set(services, state);
  const named = routes.length <= MAX_NAMED_ROUTES ? Object.fromEntries(policies) : undefined;
  services.evidence.record({ type: 'config', config_hash: digest, routes: routes.length, policies: named });
}

function digestOfFile(file: string): string {
  try {
    return hash('sha256', readBytes(file));
  } catch {
    return 'unreadable';
  }
}

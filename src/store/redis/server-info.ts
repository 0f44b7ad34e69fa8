import type { Redis } from 'ioredis';

export interface ServerInfo {
  /** Differs for every start of every server. */
  readonly runId: string;
  /** Warnings about the server's unsafe settings. */
  readonly warnings: readonly string[];
}

/** Uses INFO, since hosted services often forbid CONFIG. Rejects if the server cannot serve as the store. */
export async function readServerInfo(client: Redis): Promise<ServerInfo> {
  const info = await client.info();
  const field = (name: string): string | undefined => new RegExp(`^${name}:(\\S+)`, 'm').exec(info)?.[1];
  if (field('role') === 'slave') throw new Error('this server is a read-only replica');
  if (field('cluster_enabled') === '1') throw new Error('Redis Cluster is not supported');
  const policy = field('maxmemory_policy') ?? 'unknown';
  const warnings: string[] = [];
  if (policy !== 'noeviction') {
    warnings.push(`Redis may evict claims and so allow a replay: set maxmemory-policy to noeviction, not ${policy}`);
  }
  if (field('maxmemory') === '0') warnings.push('nothing bounds the memory of the store: set maxmemory');
  return { runId: field('run_id') ?? '', warnings };
}

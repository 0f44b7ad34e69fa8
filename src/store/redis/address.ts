import { isIP } from 'node:net';

export interface RedisAddress {
  readonly url: string;
  readonly host: string;
  readonly port: number;
  readonly tls: { readonly servername?: string } | undefined;
  /** The arguments of AUTH, or none. */
  readonly credentials: readonly string[];
  readonly database: number;
}

/** We parse the URL ourselves, since the driver would let its query string switch queues and retries back on. */
export function parseRedisUrl(url: string): RedisAddress | undefined {
  try {
    const { protocol, hostname, port, username, password, pathname, search, hash } = new URL(url);
    if (!hostname || search || hash || !/^(\/\d*)?$/.test(pathname)) return undefined;
    const host = hostname.replace(/^\[|\]$/g, '');
    const tls = isIP(host) ? {} : { servername: host };
    return {
      url,
      host,
      port: Number(port || 6379),
      tls: protocol === 'rediss:' ? tls : undefined,
      credentials: authArguments(username, password).map(decodeURIComponent),
      database: Number(pathname.slice(1)),
    };
  } catch {
    return undefined;
  }
}

function authArguments(username: string, password: string): string[] {
  if (username) return [username, password];
  return password ? [password] : [];
}

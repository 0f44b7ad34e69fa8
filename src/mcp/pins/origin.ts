import { scryptSync } from 'node:crypto';
import { basename } from 'node:path';
import type { RouteConfig } from '../../config/route-schema.js';

/** The path at which the gateway itself asks for a route's tools. */
export function literalPath({ path }: RouteConfig): string {
  return path.replace(/\/\*\*$/, '') || '/';
}

/** Identifies a route's server. A program's arguments and a URL's path may contain a key, so they are hashed. */
export function originOf(route: RouteConfig): string {
  if (route.stdio) {
    const { command } = route.stdio;
    return `stdio:${basename(command[0] ?? '')} ${digest(JSON.stringify(command))}`;
  }
  if (route.upstream === undefined) return 'none';
  const { origin, pathname } = new URL(route.upstream);
  const rest = literalPath(route).slice(route.strip_prefix?.replace(/\/$/, '').length);
  const basePath = pathname === '/' ? '' : `/${digest(pathname)}`;
  return `${origin}${basePath}${rest}`;
}

/** A deliberately slow hash: the lock file is meant to be shared, and a fast hash would help to guess a key. */
function digest(text: string): string {
  return `[${scryptSync(text, 'countersign tool origin', 16).toString('hex')}]`;
}

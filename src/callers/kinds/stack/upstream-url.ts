import type { RouteConfig } from '../../../config/route-schema.js';
import type { Root } from '../../../policy/facts.js';
import { Undecidable } from '../../../policy/truth.js';
import { laxSegments } from '../../../routing/route-table.js';

export type UrlPart = 'url.pathname' | 'url.host' | 'url.origin';
export type UrlRoots = Readonly<Record<UrlPart, Root>>;

const AMBIGUOUS = new Undecidable('servers differ on a path with an empty segment, a ";" or an encoded slash');

/** A path as it is compared: decoded, so that no other spelling gets round a constraint. */
export function decodedPath(path: string): string {
  try {
    return decodeURIComponent(path);
  } catch {
    return path;
  }
}

export function withoutFinalSlash(path: string): string {
  return path.replace(/(?<=.)\/$/, '');
}

/** A decoded path as the laxest server would match it. */
export function laxPath(path: string): string {
  return `/${laxSegments(path.split('/')).join('/')}`;
}

/** Exposes the upstream request's URL to conditions. Where the gateway does not forward, the public URL is used. */
export function urlRootsOf({ upstream, strip_prefix: prefix }: RouteConfig, resource: string): UrlRoots {
  const { host, origin, pathname } = new URL(upstream ?? resource);
  const base = decodedPath(pathname).replace(/\/$/, '');
  const dropped = upstream === undefined ? 0 : (prefix?.split('/').filter(Boolean).length ?? 0);
  const root = (read: Root['read']): Root => ({ shape: 'value', isIdentity: true, read });
  return {
    'url.host': root(() => host),
    'url.origin': root(() => origin),
    'url.pathname': root(({ action }) => {
      const segments = action.segments.slice(dropped);
      if (segments.slice(0, -1).includes('') || segments.some((segment) => /[/;]/.test(segment))) return AMBIGUOUS;
      return withoutFinalSlash(`${base}/${segments.join('/')}`);
    }),
  };
}

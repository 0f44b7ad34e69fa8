import type { PathAllowance } from '../config/route-schema.js';
import type { Refusal } from '../model/refusal.js';
import { splitPath } from './path-table.js';
import { ambiguousPath, loosestDecoding } from './route-table.js';

/** A request's path, taken apart. */
export interface RequestPath {
  readonly rawSegments: readonly string[];
  /** The segments, percent-decoded. */
  readonly segments: readonly string[];
  /** The whole path, percent-decoded, except that a slash inside a segment stays `%2F`. */
  readonly decoded: string;
  /** The unusual forms in the path, each of which the route must allow. */
  readonly needs: readonly PathAllowance[];
}

const DOT_SEGMENT = /(?:^|\/)\.\.?\s*(?:[;/]|$)/;
const CONTROL_OR_BACKSLASH = /[\p{Cc}\\]/u;

/**
 * A request line may hold an absolute URL. Strips `origin` from such a target, and leaves any other target unchanged.
 */
export function withoutOrigin(target: string, origin: string): string {
  return target.startsWith(`${origin}/`) ? target.slice(origin.length) : target;
}

export function readPath(raw: string): RequestPath | Refusal {
  const rawSegments = splitPath(raw);
  const isEncoded = raw.includes('%');
  let segments = rawSegments;
  try {
    if (isEncoded) segments = rawSegments.map(decodeURIComponent);
  } catch {
    return ambiguousPath('has a "%" that does not start the escape of a UTF-8 character');
  }
  const loosest = isEncoded ? `/${segments.map(loosestDecoding).join('/')}` : raw;
  if (DOT_SEGMENT.test(loosest)) return ambiguousPath('has a "." or ".." segment');
  if (CONTROL_OR_BACKSLASH.test(loosest)) return ambiguousPath('has a backslash or a control character');

  const needs: PathAllowance[] = [];
  if (isEncoded && splitPath(loosest).length > segments.length) needs.push('encoded_slash');
  if (raw.includes('//')) needs.push('double_slash');
  if (raw.includes(';')) needs.push('semicolon');
  const decoded = isEncoded ? `/${segments.map((segment) => segment.replaceAll('/', '%2F')).join('/')}` : raw;
  return { rawSegments, segments, decoded, needs };
}

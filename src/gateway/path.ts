import type { PathAllowance } from '../config/route-schema.js';
import { splitPath } from '../model/path-table.js';
import { type Refusal, refuse } from '../model/refusal.js';

/** A request's path, taken apart. */
export interface Path {
  readonly rawSegments: readonly string[];
  /** Percent-decoded. */
  readonly segments: readonly string[];
  /** Percent-decoded, except that a slash inside a segment stays `%2F`. */
  readonly decoded: string;
  /** The forms in it that a route has to allow. */
  readonly needs: readonly PathAllowance[];
}

export function ambiguous(why: string): Refusal {
  return refuse('path.ambiguous', `The path ${why}, so the upstream might read it differently.`);
}

const DOT_SEGMENT = /(?:^|\/)\.\.?\s*(?:[;/]|$)/;
const CONTROL_OR_BACKSLASH = /[\p{Cc}\\]/u;

export function readPath(raw: string): Path | Refusal {
  const rawSegments = splitPath(raw);
  const isEncoded = raw.includes('%');
  let segments = rawSegments;
  try {
    if (isEncoded) segments = rawSegments.map(decodeURIComponent);
  } catch {
    return ambiguous('has a "%" that does not start the escape of a UTF-8 character');
  }
  const loosest = isEncoded ? `/${segments.map(loosestDecoding).join('/')}` : raw;
  if (DOT_SEGMENT.test(loosest)) return ambiguous('has a "." or ".." segment');
  if (CONTROL_OR_BACKSLASH.test(loosest)) return ambiguous('has a backslash or a control character');

  const needs: PathAllowance[] = [];
  if (isEncoded && splitPath(loosest).length > segments.length) needs.push('encoded_slash');
  if (raw.includes('//')) needs.push('double_slash');
  if (raw.includes(';')) needs.push('semicolon');
  const decoded = isEncoded ? `/${segments.map((segment) => segment.replaceAll('/', '%2F')).join('/')}` : raw;
  return { rawSegments, segments, decoded, needs };
}

/** What a chain of servers could make of a decoded segment by decoding it again, or by normalising its Unicode. */
function loosestDecoding(segment: string): string {
  return segment
    .normalize('NFKC')
    .replace(/%(?:25)*(2e|2f|3b|5c|00)/gi, (_escape, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** The segments as the laxest server would match them: in any case, less parameters, empty ones and final dots. */
export function laxSegments(segments: readonly string[]): string[] {
  const lax: string[] = [];
  for (const segment of segments) {
    if (PLAIN_SEGMENT.test(segment)) lax.push(segment);
    else lax.push(...loosestDecoding(segment).split('/').map(laxSegment).filter(Boolean));
  }
  return lax;
}

const PLAIN_SEGMENT = /^[a-z0-9_-]+$/;

function laxSegment(segment: string): string {
  const [name = ''] = segment.toUpperCase().toLowerCase().split(';');
  let end = name.length;
  while (end > 0 && (name[end - 1] === '.' || name[end - 1] === ' ')) end--;
  return name.slice(0, end);
}

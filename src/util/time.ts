let last = { ms: Number.NaN, text: '' };

/** RFC 3339 in UTC. Many requests fall in one millisecond, and formatting a date is slow. */
export function isoTime(ms: number): string {
  if (ms !== last.ms) last = { ms, text: new Date(ms).toISOString() };
  return last.text;
}

/** Milliseconds since the Unix epoch. */
export type Clock = () => number;

let last = { ms: Number.NaN, text: '' };

/** RFC 3339 in UTC. Formatting a date is slow, and the log lines and events of a batch share their millisecond. */
export function isoTime(ms: number): string {
  if (ms !== last.ms) last = { ms, text: new Date(ms).toISOString() };
  return last.text;
}

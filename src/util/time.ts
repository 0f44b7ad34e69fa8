/** Milliseconds since the Unix epoch. */
export type Clock = () => number;

/** RFC 3339 in UTC. */
export function isoTime(ms: number): string {
  return new Date(ms).toISOString();
}

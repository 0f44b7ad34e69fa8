import { destination, pino, stdTimeFunctions } from 'pino';
import type { Log } from '../model/log.js';

/** Decisions on standard output and all else on standard error, one JSON object a line. */
export function processLog(): Log {
  const options = { base: null, formatters: { level: (level: string) => ({ level }) } };
  // Written as they happen: a queue would either grow without bound or lose lines.
  const decisions = pino({ ...options, timestamp: false }, destination({ fd: 1, sync: true }));
  const notices = pino({ ...options, timestamp: stdTimeFunctions.isoTime }, destination({ fd: 2, sync: true }));
  return {
    decision: (event) => decisions.info(event),
    info: (message, fields = {}) => notices.info(fields, message),
    warn: (message, fields = {}) => notices.warn(fields, message),
  };
}

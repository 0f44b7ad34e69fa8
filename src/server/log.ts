import { destination, pino, stdTimeFunctions } from 'pino';
import type { Log } from '../model/log.js';

/** Decisions on standard output and all else on standard error, one JSON object a line. */
export function processLog(): Log {
  const options = { base: null, formatters: { level: (level: string) => ({ level }) } };
  // Written as they happen: a queue would either grow without bound or lose lines.
  const output = destination({ fd: 1, sync: true });
  const decisions = pino({ ...options, timestamp: false }, output);
  // Once its reader has gone, pino drops lines without a word. A decision that is not logged must not be acted on.
  let broken: Error | undefined;
  output.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
    broken = error;
  });
  const notices = pino({ ...options, timestamp: stdTimeFunctions.isoTime }, destination({ fd: 2, sync: true }));
  return {
    decision(event) {
      decisions.info(event);
      if (broken) throw broken;
    },
    info: (message, fields = {}) => notices.info(fields, message),
    warn: (message, fields = {}) => notices.warn(fields, message),
  };
}

import { destination, pino, stdTimeFunctions } from 'pino';
import type { Log } from '../model/log.js';
import { LineBatch } from '../model/turn.js';

/** Decisions on standard output and all else on standard error, one JSON object a line. */
export function processLog(): Log {
  const options = { base: null, formatters: { level: (level: string) => ({ level }) } };
  // A request waits for its line: a queue would either grow without bound or lose lines.
  const output = destination({ fd: 1, sync: true });
  // Once its reader has gone, pino drops lines without a word. A decision that is not logged must not be acted on.
  let broken: Error | undefined;
  output.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
    broken = error;
  });
  const decisions = new LineBatch((lines) => {
    output.write(lines);
    if (broken) throw broken;
  });
  const notices = pino({ ...options, timestamp: stdTimeFunctions.isoTime }, destination({ fd: 2, sync: true }));
  return {
    decision: (event) => decisions.add(`{"level":"info",${JSON.stringify(event).slice(1)}`),
    info: (message, fields = {}) => notices.info(fields, message),
    warn: (message, fields = {}) => notices.warn(fields, message),
  };
}

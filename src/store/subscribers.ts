import { messageOf } from '../util/errors.js';
import type { Log } from '../util/log.js';
import type { MessageHandler } from './short-lived.js';

/** Wraps a handler so that its errors are logged, and affect neither the sender nor other subscribers. */
export function shielded(handler: MessageHandler, log: Log): MessageHandler {
  return (message) => {
    try {
      handler(message);
    } catch (error) {
      log.warn('a broadcast could not be handled', { cause: messageOf(error) });
    }
  };
}

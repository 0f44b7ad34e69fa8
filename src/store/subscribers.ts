import { messageOf } from '../util/errors.js';
import type { Log } from '../util/log.js';
import type { MessageHandler } from './short-lived.js';

/** A handler that throws disturbs neither the sender nor the other subscribers. */
export function shielded(handler: MessageHandler, log: Log): MessageHandler {
  return (message) => {
    try {
      handler(message);
    } catch (error) {
      log.warn('a broadcast could not be handled', { cause: messageOf(error) });
    }
  };
}

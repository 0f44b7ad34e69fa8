import { createRequire } from 'node:module';
import type * as undici from 'undici';

// The parts of undici that a serving gateway needs. Its index also loads fetch, WebSocket, caches and mocks, which
// would slow each start and take memory for good.

type Options = undici.Dispatcher.RequestOptions;
type Answer = Promise<undici.Dispatcher.ResponseData>;

const require = createRequire(import.meta.url);

export const Agent: typeof undici.Agent = require('undici/lib/dispatcher/agent.js');
export const Pool: typeof undici.Pool = require('undici/lib/dispatcher/pool.js');
export const buildConnector: typeof undici.buildConnector = require('undici/lib/core/connect.js');
const send: (this: undici.Dispatcher, options: Options) => Answer = require('undici/lib/api/api-request.js');

export function request(
  url: string | URL,
  { dispatcher, ...options }: { dispatcher: undici.Dispatcher } & Partial<Options>,
): Answer {
  const { origin, pathname, search } = new URL(url);
  return send.call(dispatcher, { method: 'GET', ...options, origin, path: pathname + search });
}

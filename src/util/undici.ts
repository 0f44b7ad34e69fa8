import { createRequire } from 'node:module';
import type * as undici from 'undici';

// The parts of undici that a serving gateway needs. Its index also loads fetch, WebSocket, caches and mocks, which
// would slow each start and take memory for good.

type Options = undici.Dispatcher.RequestOptions;
type Answer = Promise<undici.Dispatcher.ResponseData>;

const require = createRequire(import.meta.url);

/** undici does not promise these paths, so package.json pins its version. If that is overridden, the index stands in. */
export function partOf<Part>(path: string, inIndex: (index: typeof undici) => Part): Part {
  try {
    return require(`undici/lib/${path}.js`);
  } catch {
    return inIndex(require('undici'));
  }
}

export const Agent: typeof undici.Agent = partOf('dispatcher/agent', (index) => index.Agent);
export const Pool: typeof undici.Pool = partOf('dispatcher/pool', (index) => index.Pool);
export const buildConnector: typeof undici.buildConnector = partOf('core/connect', (index) => index.buildConnector);
const send = partOf<(options: Options) => Answer>('api/api-request', (index) => index.Dispatcher.prototype.request);

export function request(
  url: string | URL,
  { dispatcher, ...options }: { dispatcher: undici.Dispatcher } & Partial<Options>,
): Answer {
  const { origin, pathname, search } = new URL(url);
  return send.call(dispatcher, { method: 'GET', ...options, origin, path: pathname + search });
}

import { isIP } from 'node:net';
import { messageOf } from '../util/errors.js';
import { Agent, request } from '../util/undici.js';
import { BlockedAddress, isPublicAddress, lookupPublic } from './address-guard.js';

export interface FetchOptions {
  /** True for a URL that the operator did not choose: HTTPS only, and no private address. */
  readonly guarded: boolean;
  readonly maxBytes: number;
  /** The timeout for the whole request, including reading the body. */
  readonly timeoutMs: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** Makes the request a POST. */
  readonly body?: string;
}

export interface Fetched {
  readonly status: number;
  /** The headers, keyed by lower-case name. */
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: Uint8Array;
}

export interface FetchFailure {
  readonly failure: string;
  /** The guard refused the URL; nothing was sent. */
  readonly blocked?: boolean;
}

/** Gets a small document. It never rejects, and never follows a redirect. */
export type Fetcher = (url: string, options: FetchOptions) => Promise<Fetched | FetchFailure>;

const BLOCKED: FetchFailure = { failure: 'only HTTPS URLs at public addresses are fetched', blocked: true };

export const fetchDocument: Fetcher = async (url, { guarded, maxBytes, timeoutMs, headers, body }) => {
  if (guarded && !mayConnect(url)) return BLOCKED;
  // Fetches are rare and callers may name the hosts, so no pool of connections is kept.
  const dispatcher = new Agent({
    connect: { timeout: timeoutMs, ...(guarded && { lookup: lookupPublic }) },
    maxResponseSize: maxBytes,
  });
  const timer = setTimeout(() => dispatcher.destroy(new Error(`no full answer within ${timeoutMs} ms`)), timeoutMs);
  try {
    const response = await request(url, {
      dispatcher,
      method: body === undefined ? 'GET' : 'POST',
      headers: { accept: 'application/json', 'user-agent': 'countersign', ...headers },
      body,
    });
    return { status: response.statusCode, headers: response.headers, body: await response.body.bytes() };
  } catch (error) {
    return error instanceof BlockedAddress ? BLOCKED : { failure: messageOf(error) };
  } finally {
    clearTimeout(timer);
    await dispatcher.destroy();
  }
};

/** An IP address in the URL never goes through DNS lookup, so it is checked here. */
function mayConnect(url: string): boolean {
  if (!URL.canParse(url)) return false;
  const { protocol, hostname } = new URL(url);
  const host = hostname.replace(/^\[|\]$/g, '');
  return protocol === 'https:' && (isIP(host) === 0 || isPublicAddress(host));
}

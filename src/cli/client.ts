import { STATUS_CODES } from 'node:http';
import { Client, type Dispatcher } from 'undici';
import { signRequest } from '../httpsig/sign.js';
import { parseJwt } from '../keys/jwt.js';
import { Refusal } from '../model/refusal.js';
import { messageOf } from '../util/errors.js';
import { HeaderFields } from '../util/header-fields.js';
import { printableLines } from '../util/printable.js';
import { CALL_SCHEMES, type Identity } from './call-schemes.js';
import { indent, UsageError } from './terminal.js';

export interface OutgoingRequest {
  readonly method: string;
  readonly url: URL;
  /** Alternating names and values. */
  readonly headers: readonly string[];
  readonly body?: Uint8Array | undefined;
}

/**
 * Returns the request with its signature. `origin` is the resource to sign for, if that differs from the URL's origin.
 */
export function signed(request: OutgoingRequest, scheme: string, identity: Identity, origin?: string): OutgoingRequest {
  const { method, url, body } = request;
  const now = Date.now();
  const context = { origin: origin ?? url.origin, iat: Math.floor(now / 1000) };
  const { headers: added = [], ...options } = CALL_SCHEMES[scheme]?.(identity, context) ?? {};
  const headers = [...request.headers, ...added];
  const message = {
    method,
    origin: context.origin,
    target: url.pathname + url.search,
    headers: new HeaderFields(headers),
  };
  const signature = signRequest(message, { key: identity.key, now, body, ...options });
  if (signature instanceof Refusal) throw new UsageError(signature.detail);
  return { ...request, headers: [...headers, ...signature] };
}

export async function send({ method, url, headers, body }: OutgoingRequest): Promise<Dispatcher.ResponseData> {
  const client = new Client(url.origin);
  try {
    return await client.request({ method, path: url.pathname + url.search, headers: [...headers], body, reset: true });
  } catch (error) {
    throw new UsageError(`No answer from ${url.origin}: ${messageOf(error)}`);
  }
}

const CHALLENGE_HEADER = /^(www-authenticate|aauth-requirement|signature-error|accept-signature.*|countersign-reason)$/;

export function resourceTokenIn({ headers }: Dispatcher.ResponseData): string | undefined {
  return /resource-token="([^"]+)"/.exec(String(headers['aauth-requirement']))?.[1];
}

/** The status line, then either all the headers or those of a challenge, then what a resource token says. */
export function describeResponse(response: Dispatcher.ResponseData, allHeaders: boolean): string {
  const shown = Object.entries(response.headers).filter(([name]) => allHeaders || CHALLENGE_HEADER.test(name));
  const lines = [
    `${response.statusCode} ${STATUS_CODES[response.statusCode] ?? ''}`,
    ...shown.flatMap(([name, value]) => [value].flat().map((line) => `${name}: ${line}`)),
  ];
  const token = parseJwt(resourceTokenIn(response) ?? '');
  if (!(token instanceof Refusal)) {
    lines.push('The resource token says:', indent(JSON.stringify(token.claims, null, 2)));
  }
  return printableLines(lines.join('\n'));
}

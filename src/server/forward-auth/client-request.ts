import { hash, randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { Refusal } from '../../model/refusal.js';
import { type Body, isRead, type Request } from '../../model/request.js';
import { HeaderFields } from '../../util/header-fields.js';
import { type FrontProxy, readRequestId, readRequestLine } from './front-proxies.js';

/**
 * Headers in which a proxy passes on the client's framing. They can show that there is a body, but never rule one out.
 */
export const ORIGINAL_LENGTH = 'X-Original-Content-Length';
export const ORIGINAL_CODING = 'X-Original-Transfer-Encoding';

const PLAIN_ID = /^[\w.:-]{1,128}$/;

/** A front proxy's authorization subrequest, as it arrived. */
export interface AuthCheck {
  readonly proxy: FrontProxy;
  readonly message: IncomingMessage;
  readonly headers: HeaderFields;
  readonly body: Body;
}

/** Reconstructs the client's request from a check. `resource` is the gateway's public origin. */
export function readClientRequest(check: AuthCheck, resource: string): Request | Refusal {
  const line = readRequestLine(check.proxy, check.message, check.headers);
  if (line instanceof Refusal) return line;
  const proxyId = readRequestId(check.proxy, check.headers);
  if (proxyId instanceof Refusal) return proxyId;
  return {
    ...line,
    id: proxyId && PLAIN_ID.test(proxyId) ? proxyId : randomUUID(),
    frontProxyRequestKey: proxyId && hash('sha256', proxyId, 'base64url'),
    headers: clientHeaders(check.headers, resource),
    body: carriesWholeBody(check) ? check.body : withheldBody(line.method, check),
  };
}

export function carriesWholeBody({ proxy, headers, body }: AuthCheck): boolean {
  return body.present && proxy.partialBody !== undefined && headers.get(proxy.partialBody) === 'false';
}

/**
 * Restores the client's Host and Content-Length. A signature may cover them, but in a check they describe the check
 * itself.
 */
function clientHeaders(headers: HeaderFields, resource: string): HeaderFields {
  const length = headers.get(ORIGINAL_LENGTH.toLowerCase());
  const kept = headers.filter((name) => name !== 'host' && !(length && name === 'content-length'));
  const host = resource.slice(resource.indexOf('//') + 2);
  return new HeaderFields([...kept.raw, 'Host', host, ...(length ? ['Content-Length', length] : [])]);
}

function withheldBody(method: string, { proxy, headers }: AuthCheck): Body {
  const has = (name: string): boolean => Boolean(headers.get(name.toLowerCase()));
  const isAboveZero = (name: string): boolean => /[^0]/.test(headers.get(name.toLowerCase()) ?? '');
  const present =
    ['Content-Length', ORIGINAL_LENGTH].some(isAboveZero) ||
    ['Transfer-Encoding', ORIGINAL_CODING, 'Content-Digest'].some(has) ||
    (!isRead(method) && has('Content-Type')) ||
    (proxy.partialBody !== undefined && headers.get(proxy.partialBody) === 'true');
  // Never report an empty body, even with no sign of one: a rule would then miss arguments that the upstream receives.
  return { present, withheld: true, read: async () => undefined };
}

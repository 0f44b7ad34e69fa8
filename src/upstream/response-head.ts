import { STATUS_CODES } from 'node:http';
import type { Transform } from 'node:stream';
import { encodeFieldValue, foldFieldName, HeaderFields, HOP_BY_HOP, listedNames } from '../util/header-fields.js';
import type { ForwardRequest } from './forward-request.js';
import { withCors } from './headers.js';
import { decodingFor, isBinaryMedia } from './redact/decoding.js';
import { maskText } from './redact/mask.js';
import type { Secret } from './redact/secret.js';

const OUR_PREFIX = 'countersign-';

/** Headers that no longer describe a body once it is decoded. */
const ENCODED_BODY_HEADERS = ['content-encoding', 'content-digest', 'repr-digest', 'digest', 'content-md5'];

/** The details of a request that affect how its response is relayed. */
export interface RequestDetails {
  readonly requestId: string;
  readonly method: string;
  readonly secrets: readonly Secret[];
  /** The gateway reads the body, so it has to be decoded. */
  readonly isReadByGateway: boolean;
  readonly cors: ForwardRequest['cors'];
}

/** The start of the response for the caller, and what to do with the body that follows. */
export interface ResponseHead {
  readonly status: number;
  readonly statusText: string;
  /** Alternating names and values. */
  readonly headers: string[];
  /** How many octets of body the upstream will send, if that is known. */
  readonly bodyLength: number | undefined;
  readonly createDecoder: (() => Transform) | undefined;
  /** The secrets to mask in the body. */
  readonly secrets: readonly Secret[];
}

export function readFields(raw: readonly (Buffer | string)[]): HeaderFields {
  return new HeaderFields(raw.map((octets) => octets.toString('latin1')));
}

/** The head to send, or a phrase that says why this response cannot be passed on. */
export function responseHead(
  status: number,
  statusText: string,
  fields: HeaderFields,
  request: RequestDetails,
): ResponseHead | string {
  const declaredLength = status === 204 ? undefined : fields.get('content-length')?.trim();
  const isBodiless = request.method === 'HEAD' || status === 204 || status === 304;
  const declaredBytes = declaredLength === undefined ? undefined : Number(declaredLength);
  const bodyLength = isBodiless ? 0 : declaredBytes;
  if (listedNames(fields.get('transfer-encoding')).some((coding) => coding !== 'chunked')) {
    return 'its transfer coding is not chunked';
  }

  const redacts = request.secrets.length > 0;
  const searchesBody = bodyLength !== 0 && (request.isReadByGateway || (redacts && !isBinaryMedia(fields)));
  const decoding = searchesBody ? decodingFor(status, fields) : undefined;
  if (typeof decoding === 'string') return `the gateway cannot read it, as ${decoding}`;
  const createDecoder = decoding?.createDecoder;

  const staleHeaders = redacts ? ['accept-ranges'] : [];
  if (createDecoder) staleHeaders.push(...ENCODED_BODY_HEADERS);
  const headers = relayedHeaders(fields, request, staleHeaders);
  // Content-Length goes last, because Node garbles a non-ASCII Content-Disposition that comes after it.
  if (declaredLength !== undefined && !createDecoder) headers.push('Content-Length', declaredLength);
  // undici keeps only the last piece of a status text that spans packets, and a piece of a secret cannot be recognised.
  const keepsText = !redacts && /^[\t\x20-\x7e]+$/.test(statusText);
  return {
    status,
    statusText: keepsText ? statusText : (STATUS_CODES[status] ?? 'Unknown'),
    headers,
    bodyLength,
    createDecoder,
    secrets: searchesBody ? request.secrets : [],
  };
}

/** The upstream's end-to-end headers, masked, and our request id. Framing is left out. */
export function relayedHeaders(
  fields: HeaderFields,
  { requestId, secrets, cors }: RequestDetails,
  staleHeaders: readonly string[] = [],
): string[] {
  const nominated = listedNames(fields.get('connection'));
  const { names, raw } = fields;
  const headers: string[] = [];
  for (let at = 0; at < raw.length; at += 2) {
    const spelling = raw[at] as string;
    const name = names[at / 2] as string;
    const isHopByHop = HOP_BY_HOP.has(name) || nominated.includes(name);
    if (isHopByHop || name === 'content-length' || staleHeaders.includes(name)) continue;
    // Rename the headers of a Countersign gateway behind this one, so that they are passed on but not mistaken for
    // ours.
    const posesAsOurs = name.startsWith('countersign') && foldFieldName(name).startsWith(OUR_PREFIX);
    const shownName = posesAsOurs ? `Countersign-Upstream-${spelling.slice(OUR_PREFIX.length)}` : spelling;
    headers.push(maskText(shownName, secrets), maskText(raw[at + 1] as string, secrets));
  }
  headers.push('Countersign-Request-Id', encodeFieldValue(requestId));
  return withCors(headers, cors);
}

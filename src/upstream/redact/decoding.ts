import type { Transform } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { type HeaderFields, listedNames } from '../../util/header-fields.js';

const BINARY_MEDIA = /^(?:(?:image|audio|video|font)\/[\w.-]+|application\/(?:pdf|zip|gzip|wasm))[ \t]*(?:;[^,]*)?$/i;

const CHARSET = /charset\s*=\s*["']?([^\s"';,]+)/gi;

/** Character sets in which ASCII text keeps its octets. */
const ASCII_SUPERSET =
  /^(?:utf-?8|(?:us-)?ascii|binary|latin-?\d|iso[-_]?8859|(?:windows|cp)-?125\d|koi8|shift[-_]jis|euc-|gb|big5)/i;

const DECODERS: ReadonlyMap<string, () => Transform> = new Map<string, () => Transform>([
  ['gzip', createUnzip],
  ['x-gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);

/** How to decode a body so that it can be searched. */
export interface BodyDecoding {
  readonly createDecoder: (() => Transform) | undefined;
}

export function isBinaryMedia(headers: HeaderFields): boolean {
  return BINARY_MEDIA.test(headers.get('content-type') ?? '');
}

/** Returns how to decode the body in order to search it for secrets, or a phrase that says why that is impossible. */
export function decodingFor(status: number, headers: HeaderFields): BodyDecoding | string {
  const contentType = headers.get('content-type') ?? '';
  if (contentType.includes('=')) {
    for (const [, charset = ''] of contentType.matchAll(CHARSET)) {
      if (!ASCII_SUPERSET.test(charset)) return 'its character set is not a superset of ASCII';
    }
  }
  if (status === 206 && (/^bytes/i.test(headers.get('content-range') ?? '') || /byteranges/i.test(contentType))) {
    return 'it is a range of bytes';
  }
  const codings = listedNames(headers.get('content-encoding')).filter((name) => name !== '' && name !== 'identity');
  if (codings.length === 0) return { createDecoder: undefined };
  const createDecoder = DECODERS.get(codings.join());
  return createDecoder ? { createDecoder } : 'its content coding is not one of gzip, deflate and br';
}

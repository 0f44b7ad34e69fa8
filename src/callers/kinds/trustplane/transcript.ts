import { hash } from 'node:crypto';

const BUCKET_SECONDS = 20;

export interface SignedHeader {
  /** The name is in lower case. */
  readonly name: string;
  readonly sha256: string;
}

/** All of a transcript but its headers. No value may hold a line break, since the format escapes nothing. */
export interface TranscriptFields {
  readonly method: string;
  /** The scheme and authority, in lower case. */
  readonly origin: string;
  readonly path: string;
  readonly audience: string;
  readonly routeId: string;
  readonly contentEncoding: string | undefined;
  readonly normalizedQuery: string;
  readonly bodySha256: string;
  readonly jti: string;
  readonly nonce: string;
  readonly issuedAt: number;
  /** The key binding that the passport claims, before the issuer's maximum is applied. */
  readonly keyBinding: string;
}

export function sha256(data: string | Uint8Array): string {
  return hash('sha256', data);
}

/** The text of `transcript-v1`. `headers` are in the order of their names. */
export function transcriptOf(fields: TranscriptFields, headers: readonly SignedHeader[]): string {
  const [scheme, authority] = fields.origin.split('://');
  const querySha256 = sha256(fields.normalizedQuery);
  return [
    'version=trustplane-transcript-v1',
    `method=${fields.method.toUpperCase()}`,
    `scheme=${scheme}`,
    `authority=${authority}`,
    `path=${fields.path}`,
    `audience=${fields.audience}`,
    `route_id=${fields.routeId}`,
    `content_encoding=${fields.contentEncoding?.toLowerCase() || 'identity'}`,
    'query_normalization.algorithm=rfc3986-sort-keys-values',
    `query_normalization.normalized=${fields.normalizedQuery}`,
    `query_normalization.sha256=${querySha256}`,
    `query_sha256=${querySha256}`,
    `headers.allow_list=${headers.map(({ name }) => name).join(',')}`,
    `headers.selected=${headers.map((header) => `${header.name}:${header.sha256}`).join(',')}`,
    `body_sha256=${fields.bodySha256}`,
    `passport_jti=${fields.jti}`,
    `nonce=${fields.nonce}`,
    `issued_at=${fields.issuedAt}`,
    `time_bucket=${Math.floor(fields.issuedAt / BUCKET_SECONDS)}`,
    `key_binding=${fields.keyBinding}`,
  ].join('\n');
}

/**
 * `rfc3986-sort-keys-values`, or undefined for an escape that is malformed or not UTF-8. One SDK signs every such
 * byte as U+FFFD, which would let any of them stand for any other.
 */
export function normalizeQuery(query: string): string | undefined {
  if (query === '') return '';
  let pairs: (readonly [key: string, value: string])[];
  try {
    pairs = query.split('&').map((piece) => {
      const [key = '', ...rest] = piece.split('=');
      return [respell(key), respell(rest.join('='))];
    });
  } catch {
    return undefined;
  }
  pairs.sort(([keyA, valueA], [keyB, valueB]) => compare(keyA, keyB) || compare(valueA, valueB));
  return pairs.map((pair) => pair.join('=')).join('&');
}

/** Throws a URIError. */
function respell(part: string): string {
  return encodeURIComponent(decodeURIComponent(part)).replace(
    /[!'()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

function compare(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}

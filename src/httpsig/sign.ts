import { randomBytes } from 'node:crypto';
import { type Parameters, serializeItem, serializeParameters, Token } from 'structured-headers';
import type { SigningKey } from '../keys/signing-key.js';
import { Refusal } from '../model/refusal.js';
import { HeaderFields } from '../util/header-fields.js';
import type { HttpMessage } from './components.js';
import { contentDigest } from './digest.js';
import { signatureBase } from './signature-base.js';

export interface SignOptions {
  readonly key: SigningKey;
  /** Milliseconds since the Unix epoch. */
  readonly now: number;
  readonly body?: Uint8Array | undefined;
  /** The `Signature-Key` member. Without one the key is named by `keyid` in `params`. */
  readonly signatureKey?: { readonly scheme: string; readonly params: Readonly<Record<string, string>> };
  /** Headers to cover, where the message has them. */
  readonly cover?: readonly string[];
  /** Signature parameters besides `created` and `nonce`. */
  readonly params?: Readonly<Record<string, string | number>>;
}

/**
 * Signs a request's method, URL and body, and returns the headers to add as alternating names and values. Each
 * signature has a nonce, so two equal requests in one second are not mistaken for a replay.
 */
export function signRequest(message: HttpMessage, options: SignOptions): string[] | Refusal {
  const { key, body, signatureKey, cover = [] } = options;
  const added: string[] = [];
  if (body && !message.headers.has('content-digest')) added.push('Content-Digest', contentDigest(body));
  if (signatureKey) {
    const member = serializeItem([new Token(signatureKey.scheme), new Map(Object.entries(signatureKey.params))]);
    added.push('Signature-Key', `sig=${member}`);
  }
  const headers = new HeaderFields([...message.headers.raw, ...added]);
  const fields = new Set(['content-type', 'content-digest', ...cover, 'signature-key']);
  const names = [
    '@method',
    '@authority',
    '@path',
    ...(message.target.includes('?') ? ['@query'] : []),
    ...[...fields].filter((name) => headers.has(name)),
  ];
  const components = names.map((name) => ({ name, params: new Map(), id: serializeItem(name) }));
  const params: Parameters = new Map<string, string | number>([
    ['created', Math.floor(options.now / 1000)],
    ['nonce', randomBytes(16).toString('base64url')],
    ...Object.entries(options.params ?? {}),
  ]);
  const serialised = `(${components.map(({ id }) => id).join(' ')})${serializeParameters(params)}`;
  const base = signatureBase({ ...message, headers }, { components, serialised });
  if (base instanceof Refusal) return base;
  const signature = key.sign(Buffer.from(base)).toString('base64');
  return [...added, 'Signature-Input', `sig=${serialised}`, 'Signature', `sig=:${signature}:`];
}

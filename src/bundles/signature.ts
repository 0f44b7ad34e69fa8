import { verifyAsync } from '@noble/ed25519';
import type { SourceDocument } from '../config/document.js';
import { fileError } from '../config/faults.js';
import type { PublicKey } from '../keys/public-key.js';
import { canonicalBytes } from '../policy/canonical.js';
import { isJsonObject, type JsonObject } from '../util/json.js';
import { bundleError } from './bundle.js';

export const SIGNATURE_FORMAT = 'countersign-jcs-v1';

const SIGN_IT = 'Sign it with "countersign bundle sign"';

/** Passes the key through, or throws a ConfigError if it is of another kind. */
export function requireEd25519<Key extends { readonly alg: string }>(key: Key, file: string): Key {
  if (key.alg === 'Ed25519') return key;
  throw fileError(
    file,
    `this key is for ${key.alg}, and bundles are signed with Ed25519`,
    'Make one with "countersign keygen"',
  );
}

export function asObject(value: unknown): JsonObject {
  return isJsonObject(value) ? value : {};
}

/** What is signed: the RFC 8785 form of the whole document without `signature.value`. */
export function signedBytes(bundle: JsonObject, file: string): Buffer {
  const { value: _value, ...signature } = asObject(bundle.signature);
  return canonicalBytes({ ...bundle, signature }, file);
}

/** Returns the signed bytes. Throws a ConfigError unless they were signed with this key. */
export async function verifySignature(document: SourceDocument, key: PublicKey): Promise<Buffer> {
  const bundle = asObject(document.value);
  const { format, value } = asObject(bundle.signature);
  if (format === undefined || format === 'unsigned-skeleton') {
    throw bundleError(document, ['signature'], 'the bundle is not signed', SIGN_IT);
  }
  if (format !== SIGNATURE_FORMAT) {
    throw bundleError(document, ['signature', 'format'], `only ${SIGNATURE_FORMAT} can be verified`, SIGN_IT);
  }
  if (asObject(bundle.signed_by).alg !== 'Ed25519') {
    throw bundleError(document, ['signed_by', 'alg'], 'only Ed25519 is accepted', SIGN_IT);
  }
  const signature = Buffer.from(typeof value === 'string' ? value : '', 'base64url');
  if (signature.length !== 64 || signature.toString('base64url') !== value) {
    throw bundleError(document, ['signature', 'value'], 'this is not 64 bytes in unpadded base64url', SIGN_IT);
  }
  const signed = signedBytes(bundle, document.file);
  const rawKey = Buffer.from(key.jwk.x ?? '', 'base64url');
  if (await verifyAsync(signature, signed, rawKey, { zip215: false })) return signed;
  const problem = 'the bundle was changed after it was signed, or another key signed it';
  throw bundleError(document, ['signature', 'value'], problem, 'Check the public key, or sign the bundle again');
}

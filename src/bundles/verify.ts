import type { SourceDocument } from '../config/document.js';
import { readPublicKeyFile } from '../keys/key-files.js';
import type { PublicKey } from '../keys/public-key.js';
import { sha256Hex } from '../policy/canonical.js';
import { bundleError } from './bundle.js';
import { requireEd25519, verifySignature } from './signature.js';
import { type DocumentFormat, isExpired, type SignedDocument } from './signed-document.js';

/** Content whose signature has been verified. */
export type Verified<T> = T & {
  /** Lower-case hex SHA-256 of the signed bytes. */
  readonly hash: string;
};

/** Throws a ConfigError. */
export function readBundleKey(file: string): PublicKey {
  return requireEd25519(readPublicKeyFile(file), file);
}

/** Checks the signature before anything else is read. Throws a ConfigError. */
export async function verifyBundle<T extends SignedDocument>(
  document: SourceDocument,
  key: PublicKey,
  format: DocumentFormat<T>,
): Promise<Verified<T>> {
  const hash = sha256Hex(await verifySignature(document, key));
  return { ...format.read(document), hash };
}

/** Throws a ConfigError. */
export function requireUnexpired(bundle: SignedDocument, document: SourceDocument, now: number): void {
  if (!isExpired(bundle, now)) return;
  throw bundleError(document, ['expires_at'], 'the bundle has expired', 'Sign one with a later expires_at');
}

import { createHash } from 'node:crypto';
import canonicalize from 'canonicalize';
import { fileError } from '../config/faults.js';
import { messageOf } from '../util/errors.js';

/** Returns the RFC 8785 form of a value read from `file`. Throws a ConfigError if the value has no such form. */
export function canonicalBytes(value: unknown, file: string): Buffer {
  try {
    return Buffer.from(canonicalize(value) ?? '');
  } catch (error) {
    throw fileError(file, `this has no RFC 8785 form (${messageOf(error)})`, 'Use only whole Unicode characters');
  }
}

export function sha256Hex(bytes: Uint8Array): string {
  return createHash('sha256').update(bytes).digest('hex');
}

import { hash } from 'node:crypto';

/**
 * The replay key of a signature: a hash of its key and base. Its own bytes would not do, as anyone can vary ECDSA's.
 */
export function singleUseKey(thumbprint: string, base: string): string {
  return hash('sha256', `${thumbprint}\n${base}`, 'base64url');
}

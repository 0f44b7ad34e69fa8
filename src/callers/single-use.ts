import { hash } from 'node:crypto';

/** Names a signature by its key and what it signs. Its own bytes would not do: ECDSA lets anyone vary them. */
export function singleUseKey(thumbprint: string, base: string): string {
  return hash('sha256', `${thumbprint}\n${base}`, 'base64url');
}

import type { Refusal } from '../model/refusal.js';
import { importPublicKey, type PublicKey } from './public-key.js';

/** An Ed25519 key that is given as its 32 bytes alone, in unpadded base64url. */
export function importRawEd25519(raw: unknown): PublicKey | Refusal {
  return importPublicKey({ kty: 'OKP', crv: 'Ed25519', x: raw }, 'Ed25519');
}

import { hash } from 'node:crypto';
import { hashes, verify } from '@noble/ed25519';
import type { SigningKey } from '../keys/signing-key.js';
import type { JsonObject } from '../util/json.js';
import { canonicalText } from './canonical.js';

hashes.sha512 = (message) => new Uint8Array(hash('sha512', message, 'buffer'));

/** This prefix keeps our signatures over evidence from being mistaken for our signatures over anything else. */
const CONTEXT = 'countersign-evidence-v1\n';

export interface Signed {
  /** The `x` of the Ed25519 key that signed. */
  readonly key: string;
  readonly signature: string;
}

/** The state of a chain after `size` events. A `base` also states that those events have been pruned. */
export interface Checkpoint extends Signed {
  readonly type: 'checkpoint' | 'base';
  readonly version: 1;
  readonly chain: string;
  readonly at: string;
  readonly size: number;
  /** The leaf hash of the last event. */
  readonly head: string;
  readonly root: string;
  /** Present only on marks: the checkpoints from which the Merkle tree can be continued. */
  readonly peaks?: readonly string[] | undefined;
}

export function signStatement<T extends object>(statement: T, signer: SigningKey): T & Signed {
  const unsigned = { ...statement, key: signer.publicJwk.x as string, signature: undefined };
  return { ...unsigned, signature: signer.sign(Buffer.from(CONTEXT + canonicalText(unsigned))).toString('base64url') };
}

/** Whether the key that the statement names did sign it. The caller must still decide whether to trust that key. */
export function hasValidSignature(statement: Signed | JsonObject): boolean {
  const { signature, ...unsigned } = statement;
  try {
    const bytes = Buffer.from(signature as string, 'base64url');
    const key = Buffer.from(unsigned.key as string, 'base64url');
    const message = Buffer.from(CONTEXT + canonicalText(unsigned));
    return bytes.toString('base64url') === signature && verify(bytes, message, key, { zip215: false });
  } catch {
    return false;
  }
}

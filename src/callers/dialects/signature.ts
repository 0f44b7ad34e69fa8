import type { Message } from '../../httpsig/components.js';
import { ALGORITHMS } from '../../keys/algorithms.js';
import type { PublicKey } from '../../keys/public-key.js';
import { splitTarget } from '../../model/request.js';
import type { Leniency } from './dialect.js';

/** The `Signature` header with any base64url bytes in it spelt as base64. */
export function respellBase64url(header: string, noted: Set<Leniency>): string {
  return header.replace(/=:([\w-]+={0,2}):/g, (whole, bytes: string) => {
    if (!/[-_]/.test(bytes)) return whole;
    noted.add('base64url-signature');
    return `=:${bytes.replaceAll('-', '+').replaceAll('_', '/')}:`;
  });
}

const RAW_ECDSA_LENGTHS: Readonly<Record<string, number>> = { 'P-256': 64, 'P-384': 96 };
const DER_SEQUENCE = 0x30;

/** Verifies a signature over the RFC 9421 base, allowing for the two ways in which AAuth signers stray from it. */
export function verifyAnyGeneration(
  key: PublicKey,
  signature: Buffer,
  base: string,
  message: Message,
  noted: Set<Leniency>,
): boolean {
  const rawLength = RAW_ECDSA_LENGTHS[ALGORITHMS[key.alg].crv ?? ''];
  const isDer = rawLength !== undefined && signature.length !== rawLength && signature[0] === DER_SEQUENCE;
  const verifies = (text: string): boolean => key.verify(Buffer.from(text, 'latin1'), signature, isDer);
  if (isDer) noted.add('der-ecdsa');
  if (verifies(base)) return true;
  // Without its mark, the query "?a" would sign the same as the query "a" with one.
  if (splitTarget(message.target).query?.startsWith('?')) return false;
  const bare = base.replace(/^"@query": \?/m, '"@query": ');
  if (bare === base || !verifies(bare)) return false;
  noted.add('query-without-mark');
  return true;
}

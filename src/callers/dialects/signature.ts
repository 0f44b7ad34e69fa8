import { constants, verify } from 'node:crypto';
import type { HttpMessage } from '../../httpsig/components.js';
import { ALGORITHMS } from '../../keys/algorithms.js';
import type { PublicKey } from '../../keys/public-key.js';
import { splitTarget } from '../../model/request.js';
import type { Leniency } from './dialect.js';

/** The `Signature` header with any base64url bytes in it spelt as base64. */
export function respellBase64url(header: string, leniencies: Set<Leniency>): string {
  if (!/[-_]/.test(header)) return header;
  return header.replace(/=:([\w-]+={0,2}):/g, (whole, bytes: string) => {
    if (!/[-_]/.test(bytes)) return whole;
    leniencies.add('base64url-signature');
    return `=:${bytes.replaceAll('-', '+').replaceAll('_', '/')}:`;
  });
}

const RAW_ECDSA_LENGTHS: Readonly<Record<string, number>> = { 'P-256': 64, 'P-384': 96 };
const DER_SEQUENCE = 0x30;

/** Verifies a signature over the RFC 9421 base, allowing for the ways in which signers in use stray from it. */
export function verifyAnyGeneration(
  key: PublicKey,
  signature: Buffer,
  base: string,
  message: HttpMessage,
  leniencies: Set<Leniency>,
): boolean {
  const rawLength = RAW_ECDSA_LENGTHS[ALGORITHMS[key.alg].crv ?? ''];
  const isDer = rawLength !== undefined && signature.length !== rawLength && signature[0] === DER_SEQUENCE;
  const verifies = (text: string): boolean => {
    const data = Buffer.from(text, 'latin1');
    return key.verify(data, signature, isDer) || verifiesWithAnySalt(key, data, signature, leniencies);
  };
  if (isDer) leniencies.add('der-ecdsa');
  if (verifies(base)) return true;
  const nonstandard = nonstandardBases(base, message).find(([, text]) => text !== base && verifies(text));
  if (nonstandard) leniencies.add(nonstandard[0]);
  return nonstandard !== undefined;
}

/** The signature base as particular libraries build it. Neither form is the correct base of some other request. */
function nonstandardBases(base: string, { target, headers }: HttpMessage): (readonly [Leniency, string])[] {
  // Without the leading "?", the query "?a" would have the same base as the query "a" has with it.
  const isMarkNeeded = splitTarget(target).query?.startsWith('?');
  const wholeAgent = (_line: string, id: string): string => id + headers.get('signature-agent');
  return [
    ['query-without-mark', isMarkNeeded ? base : base.replace(/^"@query": \?/m, '"@query": ')],
    ['whole-signature-agent', base.replace(/^("signature-agent";key="[^"]*": ).*/m, wholeAgent)],
  ];
}

/** Node's RSA-PSS uses the longest salt that fits the key by default, and some libraries keep that default. */
function verifiesWithAnySalt(
  { alg, jwk }: PublicKey,
  data: Buffer,
  signature: Buffer,
  leniencies: Set<Leniency>,
): boolean {
  const { hash, options } = ALGORITHMS[alg];
  if (options?.padding !== constants.RSA_PKCS1_PSS_PADDING) return false;
  const key = { key: jwk, format: 'jwk', ...options, saltLength: constants.RSA_PSS_SALTLEN_AUTO } as const;
  const isValid = verify(hash, data, key, signature);
  if (isValid) leniencies.add('pss-salt-length');
  return isValid;
}

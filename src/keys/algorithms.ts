import { constants } from 'node:crypto';

export interface AlgorithmSpec {
  readonly kty: 'OKP' | 'EC' | 'RSA';
  readonly crv?: string;
  readonly hash: string | null;
  /** What `node:crypto` needs besides the key. */
  readonly options?: { readonly padding?: number; readonly saltLength?: number; readonly dsaEncoding?: 'ieee-p1363' };
  /** The algorithm's name in the HTTP Signature Algorithms registry of RFC 9421. */
  readonly httpName?: string;
}

const PSS = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
const RAW_ECDSA = { dsaEncoding: 'ieee-p1363' } as const;

export type Algorithm = 'Ed25519' | 'ES256' | 'ES384' | 'PS256' | 'PS384' | 'PS512' | 'RS256';

/** The supported algorithms, keyed by fully specified JOSE name, in order of preference. */
export const ALGORITHMS: Readonly<Record<Algorithm, AlgorithmSpec>> = {
  Ed25519: { kty: 'OKP', crv: 'Ed25519', hash: null, httpName: 'ed25519' },
  ES256: { kty: 'EC', crv: 'P-256', hash: 'sha256', options: RAW_ECDSA, httpName: 'ecdsa-p256-sha256' },
  ES384: { kty: 'EC', crv: 'P-384', hash: 'sha384', options: RAW_ECDSA, httpName: 'ecdsa-p384-sha384' },
  PS256: { kty: 'RSA', hash: 'sha256', options: PSS },
  PS384: { kty: 'RSA', hash: 'sha384', options: PSS },
  PS512: { kty: 'RSA', hash: 'sha512', options: PSS, httpName: 'rsa-pss-sha512' },
  RS256: { kty: 'RSA', hash: 'sha256', httpName: 'rsa-v1_5-sha256' },
};

export const ALGORITHM_NAMES = Object.keys(ALGORITHMS) as readonly Algorithm[];

export function isAlgorithm(name: unknown): name is Algorithm {
  return typeof name === 'string' && Object.hasOwn(ALGORITHMS, name);
}

/**
 * The only algorithm that a key on this curve can have. An RSA key has no curve, and its algorithm is never guessed.
 */
export function algorithmOfCurve(crv: unknown): Algorithm | undefined {
  return crv === undefined ? undefined : ALGORITHM_NAMES.find((name) => ALGORITHMS[name].crv === crv);
}

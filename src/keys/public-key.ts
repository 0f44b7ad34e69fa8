import { createHash, createPublicKey, type JsonWebKey, type KeyObject, verify } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import sodium from 'sodium-native';
import { Refusal, refuseSignature } from '../model/refusal.js';
import { type JsonObject, quoted } from '../util/json.js';
import { ALGORITHM_NAMES, ALGORITHMS, type Algorithm, isAlgorithm } from './algorithms.js';

/** A checked key, tied to one algorithm. */
export interface PublicKey {
  readonly alg: Algorithm;
  /** RFC 7638, SHA-256. */
  readonly thumbprint: string;
  /** The members that make up the key, and nothing else. */
  readonly jwk: Readonly<Record<string, string>>;
  /** An ECDSA signature is r and s side by side, unless `isDer`. */
  verify(data: Buffer, signature: Buffer, isDer?: boolean): boolean;
}

/** The members of each key type, in the order that RFC 7638 hashes them. */
const KEY_MEMBERS = { OKP: ['crv', 'kty', 'x'], EC: ['crv', 'kty', 'x', 'y'], RSA: ['e', 'kty', 'n'] } as const;

const MIN_RSA_BITS = 2048;
/** A larger modulus or exponent would let an unauthenticated caller make verification arbitrarily slow. */
const MAX_RSA_BITS = 8192;
const MAX_RSA_EXPONENT = 2n ** 32n;

const imported = new LRUCache<string, PublicKey>({ max: 10_000 });

/** Imports a JWK for `alg`, which defaults to the JWK's own `alg` member. */
export function importPublicKey(jwk: JsonObject, alg: unknown = jwk.alg): PublicKey | Refusal {
  if (typeof jwk.kty !== 'string') return refuseSignature('invalid_key', 'The key has no "kty".');
  if (!isAlgorithm(alg)) {
    const found = alg === undefined ? 'has no "alg"' : `has the "alg" ${quoted(alg)}`;
    return refuseSignature('unsupported_algorithm', `The key ${found}. Use one of: ${ALGORITHM_NAMES.join(', ')}.`);
  }
  const { kty, crv } = ALGORITHMS[alg];
  if (jwk.kty !== kty || jwk.crv !== crv) {
    return refuseSignature('invalid_key', `${alg} needs a key with kty ${kty}${crv ? ` and crv ${crv}` : ''}.`);
  }
  if (jwk.d !== undefined) return refuseSignature('invalid_key', 'The key has its private part in it. Replace it.');
  const members: Record<string, string> = {};
  for (const name of KEY_MEMBERS[kty]) {
    const value = jwk[name];
    if (typeof value !== 'string') return refuseSignature('invalid_key', `The key has no "${name}".`);
    members[name] = value;
  }
  const cacheKey = alg + JSON.stringify(members);
  const known = imported.get(cacheKey);
  if (known) return known;
  const check = alg === 'Ed25519' ? sodiumVerifier(members) : opensslVerifier(members, alg);
  if (check instanceof Refusal) return check;
  const key = { alg, thumbprint: jwkThumbprint(members) as string, jwk: members, verify: check };
  imported.set(cacheKey, key);
  return key;
}

/** RFC 7638. Undefined for a key type that we do not know. */
export function jwkThumbprint(jwk: JsonObject, hash: 'sha256' | 'sha512' = 'sha256'): string | undefined {
  const { kty } = jwk;
  if (kty !== 'OKP' && kty !== 'EC' && kty !== 'RSA') return undefined;
  const members = KEY_MEMBERS[kty];
  if (members.some((name) => typeof jwk[name] !== 'string')) return undefined;
  return createHash(hash)
    .update(JSON.stringify(jwk, [...members]))
    .digest('base64url');
}

/** A second spelling would give one key a second thumbprint, and so a way round a revocation. */
const NOT_CANONICAL = refuseSignature('invalid_key', 'The key is not in unpadded base64url of the proper length.');

function sodiumVerifier({ x = '' }: PublicKey['jwk']): PublicKey['verify'] | Refusal {
  // Allocate outside Node's shared buffer pool, or each cached key would keep 8 KiB of it alive.
  const point = Buffer.alloc(32);
  point.write(x, 'base64url');
  if (point.toString('base64url') !== x) return NOT_CANONICAL;
  if (!sodium.crypto_core_ed25519_is_valid_point(point)) {
    return refuseSignature('invalid_key', 'The key is not a point of the Ed25519 prime-order group.');
  }
  return (data, signature) => signature.length === 64 && sodium.crypto_sign_verify_detached(signature, data, point);
}

function opensslVerifier(members: PublicKey['jwk'], alg: Algorithm): PublicKey['verify'] | Refusal {
  let key: KeyObject;
  try {
    key = createPublicKey({ key: members as JsonWebKey, format: 'jwk' });
  } catch {
    return refuseSignature('invalid_key', `The key is not a valid ${alg} key.`);
  }
  const canonical = key.export({ format: 'jwk' });
  if (Object.entries(members).some(([name, value]) => canonical[name] !== value)) return NOT_CANONICAL;
  const { kty, hash, options } = ALGORITHMS[alg];
  if (kty === 'RSA') {
    const { modulusLength = 0, publicExponent = 0n } = key.asymmetricKeyDetails ?? {};
    if (modulusLength < MIN_RSA_BITS || modulusLength > MAX_RSA_BITS) {
      return refuseSignature('invalid_key', `The RSA key has ${modulusLength} bits. Use 2048 to 8192.`);
    }
    if (publicExponent < 3n || publicExponent > MAX_RSA_EXPONENT || publicExponent % 2n === 0n) {
      return refuseSignature('invalid_key', 'The RSA exponent is unsafe. Use 65537.');
    }
  }
  return (data, signature, isDer) => verify(hash, data, isDer ? key : { key, ...options }, signature);
}

/** An Ed25519 key that is given as its 32 bytes alone, in unpadded base64url. */
export function importRawEd25519(raw: unknown): PublicKey | Refusal {
  return importPublicKey({ kty: 'OKP', crv: 'Ed25519', x: raw }, 'Ed25519');
}

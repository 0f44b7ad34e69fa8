import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import sodium from 'sodium-native';
import { Refusal } from '../model/refusal.js';
import type { JsonObject } from '../util/json.js';
import { ALGORITHMS, type Algorithm, algorithmOfCurve } from './algorithms.js';
import { importPublicKey } from './public-key.js';

/** A private key, ready to sign. */
export interface SigningKey {
  readonly alg: Algorithm;
  /** The thumbprint, unless the key came with a name of its own. */
  readonly kid: string;
  readonly thumbprint: string;
  /** The public JWK, including `alg` and `kid`. */
  readonly publicJwk: Readonly<Record<string, string>>;
  /** Returns the private JWK, including `alg` and `kid`. */
  exportPrivateJwk(): JsonObject;
  sign(data: Uint8Array): Buffer;
}

/** Throws for a key that the gateway would itself refuse. */
export function toSigningKey(
  key: KeyObject,
  named: { readonly alg?: unknown; readonly kid?: string } = {},
): SigningKey {
  const jwk = createPublicKey(key).export({ format: 'jwk' });
  const publicKey = importPublicKey(jwk, algorithmOfCurve(jwk.crv) ?? named.alg ?? 'PS256');
  if (publicKey instanceof Refusal) throw new Error(publicKey.detail);
  const { alg, thumbprint } = publicKey;
  const kid = named.kid ?? thumbprint;
  return {
    alg,
    kid,
    thumbprint,
    publicJwk: { kty: ALGORITHMS[alg].kty, ...publicKey.jwk, alg, kid },
    exportPrivateJwk: () => ({ ...key.export({ format: 'jwk' }), alg, kid }),
    sign:
      alg === 'Ed25519'
        ? sodiumSigner(key)
        : (data) => sign(ALGORITHMS[alg].hash, data, { key, ...ALGORITHMS[alg].options }),
  };
}

/** libsodium makes the same signatures as OpenSSL, faster. Every commit of evidence needs a signature. */
function sodiumSigner(key: KeyObject): SigningKey['sign'] {
  const secret = Buffer.alloc(sodium.crypto_sign_SECRETKEYBYTES);
  const seed = Buffer.alloc(sodium.crypto_sign_SEEDBYTES, key.export({ format: 'jwk' }).d, 'base64url');
  sodium.crypto_sign_seed_keypair(Buffer.alloc(sodium.crypto_sign_PUBLICKEYBYTES), secret, seed);
  return (data) => {
    const signature = Buffer.allocUnsafe(sodium.crypto_sign_BYTES);
    sodium.crypto_sign_detached(signature, Buffer.from(data), secret);
    return signature;
  };
}

export function generateSigningKey(alg: Algorithm = 'Ed25519', kid?: string): SigningKey {
  return toSigningKey(generatePrivateKey(alg), { alg, kid });
}

function generateKeyPair(alg: Algorithm): { privateKey: KeyObject } {
  const { kty, crv = '' } = ALGORITHMS[alg];
  if (kty === 'RSA') return generateKeyPairSync('rsa', { modulusLength: 3072 });
  if (kty === 'EC') return generateKeyPairSync('ec', { namedCurve: crv });
  return generateKeyPairSync('ed25519');
}

function generatePrivateKey(alg: Algorithm): KeyObject {
  const { privateKey } = generateKeyPair(alg);
  // Round-trip through PEM, because Node can deadlock when it exports a freshly generated KeyObject as a JWK.
  return createPrivateKey(privateKey.export({ type: 'pkcs8', format: 'pem' }));
}

/** A compact JWS. The header may override `alg` and `kid`, for readers that know the key by another name. */
export function signJwt(key: SigningKey, header: JsonObject, claims: JsonObject): string {
  const encode = (part: JsonObject): string => Buffer.from(JSON.stringify(part)).toString('base64url');
  const signed = `${encode({ alg: key.alg, kid: key.kid, ...header })}.${encode(claims)}`;
  return `${signed}.${key.sign(Buffer.from(signed)).toString('base64url')}`;
}

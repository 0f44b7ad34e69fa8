import { createPrivateKey, createPublicKey, type JsonWebKey, type JsonWebKeyInput } from 'node:crypto';
import { fileError } from '../config/faults.js';
import { readText } from '../config/text.js';
import { Refusal } from '../model/refusal.js';
import { messageOf } from '../util/errors.js';
import { asText, isJsonObject, type JsonObject, parseJsonObject } from '../util/json.js';
import { algorithmOfCurve } from './algorithms.js';
import { importPublicKey, type PublicKey } from './public-key.js';
import { type SigningKey, toSigningKey } from './signing-key.js';

const REMEDY = 'Give a JWK or PEM file, such as "countersign keygen" makes';

/** The file's JWK, or its text to be read as PEM. */
function readKeyFile(file: string): { readonly input: JsonWebKeyInput | string; readonly jwk: JsonObject } {
  const text = readText(file);
  const json = parseJsonObject(Buffer.from(text));
  const jwk: unknown = Array.isArray(json?.keys) && json.keys.length === 1 ? json.keys[0] : json;
  return isJsonObject(jwk) ? { input: { key: jwk as JsonWebKey, format: 'jwk' }, jwk } : { input: text, jwk: {} };
}

/** Reads a public key from a JWK or PEM file. Throws a ConfigError. */
export function readPublicKeyFile(file: string): PublicKey {
  const { input, jwk } = readKeyFile(file);
  if (jwk.d !== undefined || (typeof input === 'string' && input.includes('PRIVATE KEY'))) {
    throw fileError(file, 'this is a private key', 'Give its public half, and keep this file away from the gateway');
  }
  let members: JsonObject;
  try {
    members = createPublicKey(input).export({ format: 'jwk' });
  } catch {
    throw fileError(file, 'this is not a public key', REMEDY);
  }
  const key = importPublicKey(members, algorithmOfCurve(members.crv) ?? jwk.alg);
  if (key instanceof Refusal) throw fileError(file, `this key cannot be used (${key.detail})`, REMEDY);
  return key;
}

/** Reads a private key from a JWK or PEM file. Throws a ConfigError. */
export function readSigningKeyFile(file: string): SigningKey {
  const { input, jwk } = readKeyFile(file);
  let key: ReturnType<typeof createPrivateKey>;
  try {
    key = createPrivateKey(input);
  } catch {
    throw fileError(file, 'this is not an unencrypted private key', REMEDY);
  }
  try {
    return toSigningKey(key, { alg: jwk.alg, kid: asText(jwk.kid) });
  } catch (error) {
    throw fileError(file, `this key cannot be used (${messageOf(error)})`, REMEDY);
  }
}

import { decodeProtectedHeader } from 'jose/decode/protected_header';
import { decodeJwt } from 'jose/jwt/decode';
import { type Refusal, refuseSignature } from '../model/refusal.js';
import { hasMemberNamed, type JsonObject, nestsDeeperThan, parseJsonObject } from '../util/json.js';
import { ALGORITHM_NAMES } from './algorithms.js';
import { importPublicKey, type PublicKey } from './public-key.js';

/** Claims are passed to recursive code, and an HTTP header is large enough for thousands of levels of nesting. */
const MAX_TOKEN_DEPTH = 32;

/** A parsed token whose signature has not been verified yet. */
export interface Jwt {
  readonly header: JsonObject;
  readonly claims: JsonObject;
  /** The header and claims as they were signed. */
  readonly signed: string;
  readonly signature: string;
}

export function invalidJwt(detail: string): Refusal {
  return refuseSignature('invalid_jwt', detail);
}

/** Whether the token is meant as a signed JWT, well made or not. Some opaque tokens have two dots in them too. */
export function looksLikeJwt(token: string): boolean {
  const [header = '', ...rest] = token.split('.', 4);
  return rest.length === 2 && parseJsonObject(Buffer.from(header, 'base64url')) !== undefined;
}

export function parseJwt(token: string): Jwt | Refusal {
  const [, signed, signature] = /^([\w-]+\.[\w-]+)\.([\w-]+)$/.exec(token) ?? [];
  if (signed === undefined || signature === undefined) return invalidJwt('The token is not a signed, compact JWT.');
  try {
    const header = decodeProtectedHeader(token);
    if (header.crit !== undefined) return invalidJwt('The token has a "crit" header; no extension is understood here.');
    const claims = decodeJwt(token);
    if (nestsDeeperThan(header, MAX_TOKEN_DEPTH) || nestsDeeperThan(claims, MAX_TOKEN_DEPTH)) {
      return invalidJwt(`A token's header and claims may nest ${MAX_TOKEN_DEPTH} levels deep at most.`);
    }
    // String() and Number() throw on such an object, and claims are read before the signature is verified.
    if (hasMemberNamed([header, claims], 'toString')) return invalidJwt('The token has a member named "toString".');
    return { header: { ...header }, claims, signed, signature };
  } catch {
    return invalidJwt("The token's header or claims are not a JSON object.");
  }
}

export const JOSE_ALGORITHM_NAMES: readonly string[] = [...ALGORITHM_NAMES, 'EdDSA'];

function fullySpecified(alg: unknown): unknown {
  return alg === 'EdDSA' ? 'Ed25519' : alg;
}

/** Imports a key for its own `alg`, or failing that for the token's, which has to suit its type and curve. */
export function importJoseKey(jwk: JsonObject, tokenAlg: unknown): PublicKey | Refusal {
  return importPublicKey(jwk, fullySpecified(jwk.alg ?? tokenAlg));
}

export function isSignedBy({ header, signed, signature }: Jwt, key: PublicKey): boolean {
  return key.alg === fullySpecified(header.alg) && key.verify(Buffer.from(signed), Buffer.from(signature, 'base64url'));
}

/** The `typ` header as RFC 7515 compares it: in any case, and with or without `application/`. */
export function typeOf({ header: { typ } }: Jwt): string | undefined {
  return typeof typ === 'string' ? typ.toLowerCase().replace(/^application\//, '') : undefined;
}

/** `exp` is required and has no leeway. `iat` and `nbf` may be ahead of our clock by up to `windowMs`. */
export function checkTokenTimes({ exp, iat, nbf }: JsonObject, now: number, windowMs: number): Refusal | undefined {
  if (!isTime(exp)) return invalidJwt('The token has no numeric "exp".');
  if (exp * 1000 <= now) return refuseSignature('expired_jwt', `The token expired ${secondsFrom(exp, now)} s ago.`);
  return checkStart('iat', iat, now, windowMs) ?? checkStart('nbf', nbf, now, windowMs);
}

function checkStart(name: string, time: unknown, now: number, windowMs: number): Refusal | undefined {
  if (time === undefined) return undefined;
  if (!isTime(time)) return invalidJwt(`The token's "${name}" is not a number.`);
  if (time * 1000 <= now + windowMs) return undefined;
  const offset = `${secondsFrom(time, now)} s ahead of our clock`;
  return refuseSignature('clock_skew', `The token's "${name}" is ${offset}; ${windowMs / 1000} s are allowed.`);
}

function isTime(value: unknown): value is number {
  return typeof value === 'number' && Number.isFinite(value);
}

/** The distance in whole seconds between a Unix time and a clock reading. */
export function secondsFrom(unixTime: number, now: number): number {
  return Math.abs(Math.round(unixTime) - Math.floor(now / 1000));
}

export function hasAudience({ aud }: JsonObject, audience: string): boolean {
  return Array.isArray(aud) ? aud.includes(audience) : aud === audience;
}

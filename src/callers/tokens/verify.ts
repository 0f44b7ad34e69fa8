import { isAlgorithm } from '../../keys/algorithms.js';
import { checkTokenTimes, invalidJwt, isSignedBy, type Jwt, parseJwt } from '../../keys/jwt.js';
import type { PublicKey } from '../../keys/public-key.js';
import { Refusal, refuseSignature } from '../../model/refusal.js';
import { asText, type JsonObject, quoted } from '../../util/json.js';
import type { AuthenticationContext, Trust } from '../context.js';
import type { Leniency } from '../dialects/dialect.js';
import { currentAlgorithmName, importAnyGeneration } from '../dialects/keys.js';
import { findVerifyingKey } from '../issuers/published-keys.js';
import type { CachedToken, TokenReading, VerifiedToken } from './cache.js';

/** Checks all that can be checked of one sort of token without a clock or a key. */
export type TokenReader<T> = (jwt: Jwt, trust: Trust, leniencies: Set<Leniency>) => TokenReading<T> | Refusal;

const FORGED = invalidJwt("The token's signature does not verify with its issuer's key.");

/**
 * Verifies a token. The cache saves only parsing and the signature check: its times, its revocation and the
 * presence of its key among the issuer's are checked on every use.
 */
export async function verifyToken<T>(
  token: string,
  reader: TokenReader<T>,
  { trust, now, dialect }: Pick<AuthenticationContext, 'trust' | 'now' | 'dialect'>,
): Promise<VerifiedToken<T> | Refusal> {
  const cached = trust.tokens.get(token);
  const known = cached?.reader === reader ? cached : undefined;
  const leniencies = known?.leniencies ?? new Set<Leniency>();
  const entry = known ?? readToken(token, reader, trust, leniencies);
  // Note the leniencies now, so that a refused token's dialect is logged too. Importing the key below may add more.
  dialect.note(leniencies);
  if (entry instanceof Refusal) return entry;
  const { claims } = entry.jwt;
  const isRevoked = (): boolean => trust.revocations.isTokenRevoked(String(claims.iss), asText(claims.jti));
  const timeRefusal = checkTokenTimes(claims, now, trust.windowMs);
  // Revocation is the more useful answer, which the draft after -11 gives for an expired token too.
  if (timeRefusal && (trust.strict || !isRevoked())) return timeRefusal;

  const verified = await checkSignature(entry);
  dialect.note(leniencies);
  if (verified instanceof Refusal) return verified;
  if (entry !== cached) addToCache(trust, entry);
  if (isRevoked()) {
    return refuseSignature('revoked_jwt', 'The issuer has revoked this token.', { headers: entry.reading.whenRevoked });
  }
  return timeRefusal ?? (verified as VerifiedToken<T>);
}

/** Verifies only the signature, for a kind that checks times and revocation in its own order and with its own codes. */
export async function verifyTokenSignature<T>(
  token: string,
  reader: TokenReader<T>,
  trust: Trust,
): Promise<VerifiedToken<T> | Refusal> {
  const cached = trust.tokens.get(token);
  const entry = cached?.reader === reader ? cached : readToken(token, reader, trust, new Set());
  if (entry instanceof Refusal) return entry;
  const verified = await checkSignature(entry);
  if (entry !== cached && !(verified instanceof Refusal)) addToCache(trust, entry);
  return verified as VerifiedToken<T> | Refusal;
}

function addToCache({ tokens, issuers }: Trust, entry: CachedToken): void {
  tokens.add(entry, issuers.listed(entry.jwt.claims.iss) !== undefined);
}

function readToken(
  token: string,
  reader: TokenReader<unknown>,
  trust: Trust,
  leniencies: Set<Leniency>,
): CachedToken | Refusal {
  const jwt = parseJwt(token);
  if (jwt instanceof Refusal) return jwt;
  if (!isAlgorithm(currentAlgorithmName(jwt.header.alg, leniencies))) {
    return invalidJwt(`The token's "alg" is ${quoted(jwt.header.alg)}, which is not accepted.`);
  }
  const reading = reader(jwt, trust, leniencies);
  if (reading instanceof Refusal) return reading;
  return { token, reader, jwt, reading, leniencies, matchedKind: undefined, verified: undefined };
}

/** An earlier verification stands for as long as the issuer publishes the same key. */
async function checkSignature(entry: CachedToken): Promise<VerifiedToken<unknown> | Refusal> {
  const { verified, reading } = entry;
  const isStillPublished = verified && (await reading.findKey(false)) === verified.jwk;
  return isStillPublished ? verified : verifyWithIssuerKey(entry);
}

async function verifyWithIssuerKey(entry: CachedToken): Promise<VerifiedToken<unknown> | Refusal> {
  const { jwt, reading, leniencies } = entry;
  const found = await findVerifyingKey(
    reading.findKey,
    reading.importKey ?? ((jwk) => importAnyGeneration(jwk, leniencies)),
    (key) => isSignedBy(jwt, key),
    FORGED,
  );
  if (found instanceof Refusal) return found;
  entry.verified = { ...found, parsed: reading.parsed };
  return entry.verified;
}

/** The key in a token's `cnf.jwk`, which has to sign the request. */
export function confirmationKey({ claims }: Jwt, leniencies: Set<Leniency>): PublicKey | Refusal {
  const { jwk, jkt } = (claims.cnf ?? {}) as JsonObject;
  if (jwk === undefined) return invalidJwt('The token has no "cnf.jwk".');
  const key = importAnyGeneration(jwk, leniencies);
  if (key instanceof Refusal || jkt === undefined || jkt === key.thumbprint) return key;
  return invalidJwt('The token\'s "cnf.jkt" and "cnf.jwk" name different keys.');
}

export function tokenOf(params: JsonObject): string | Refusal {
  return asText(params.jwt) ?? invalidJwt('The Signature-Key member has no "jwt" string.');
}

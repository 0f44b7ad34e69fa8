import { importJoseKey, isSignedBy, type Jwt, parseJwt } from '../../keys/jwt.js';
import type { KeySelector } from '../../keys/key-set.js';
import type { PublicKey } from '../../keys/public-key.js';
import type { CallerKind } from '../../model/caller.js';
import { Refusal, refuse } from '../../model/refusal.js';
import { asText, type JsonObject, quoted } from '../../util/json.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import type { Trust } from '../context.js';
import type { Issuer } from '../issuers/issuer.js';
import { type TokenReader, verifyTokenSignature } from './verify.js';

/** How one kind of token is signed and parsed. */
export interface TokenFormat<T> {
  /** Where the vendor publishes keys, under an issuer that is a URL. */
  readonly keyPath: string;
  /** Set if a `kid` that matches no key is ignored, for issuers that publish keys without a `kid`. */
  readonly kidIsHint?: true;
  /** Runs once for each token, and only after its signature has held: a forged token gets no pattern compiled. */
  interpret(jwt: Jwt, issuer: Issuer, trust: Trust): T | Refusal;
}

export interface SignedToken<T> {
  readonly issuer: Issuer;
  readonly key: PublicKey;
  readonly parsed: T | Refusal;
}

/** A token that names no key costs one verification for each that is tried. */
const MAX_KEYS_TRIED = 16;

export function readJwt(token: string, { tokens }: Trust): Jwt | Refusal {
  return tokens.get(token)?.jwt ?? parseJwt(token);
}

/** Returns the issuer with this id, or every listed issuer if `id` is undefined. Each must accept the kind. */
export function issuersFor(kind: CallerKind, id: unknown, { issuers }: Trust): [Issuer, ...Issuer[]] | Refusal {
  const [first, ...rest] = issuers.all.filter(
    (issuer) => issuer.accepts(kind) && (id === undefined || id === issuer.id),
  );
  if (first) return [first, ...rest];
  return refuse('issuer.untrusted', `The issuer ${quoted(id)} may not vouch for ${kind} callers here.`);
}

/** Checks signatures of one format against the issuers that could have made them. Times are left to the kind. */
export class SignatureChecker<T> {
  readonly #format: TokenFormat<T>;
  readonly #readers = new WeakMap<Issuer, TokenReader<() => T | Refusal>>();

  constructor(format: TokenFormat<T>) {
    this.#format = format;
  }

  async check(
    token: string,
    [issuer, ...others]: readonly [Issuer, ...Issuer[]],
    trust: Trust,
  ): Promise<SignedToken<T> | Refusal> {
    const verified = await verifyTokenSignature(token, this.#readerFor(issuer), trust);
    if (!(verified instanceof Refusal)) return { issuer, key: verified.key, parsed: verified.parsed() };
    const [next, ...rest] = others;
    const later = next ? await this.check(token, [next, ...rest], trust) : verified;
    // An unreachable issuer may be the right one, so its outage is reported in place of a later refusal.
    return later instanceof Refusal && verified.status !== 401 ? verified : later;
  }

  #readerFor(issuer: Issuer): TokenReader<() => T | Refusal> {
    const reader = this.#readers.get(issuer) ?? readerOf(this.#format, issuer);
    this.#readers.set(issuer, reader);
    return reader;
  }
}

export function findPublishedKey(
  issuer: Issuer,
  keyPath: string,
  selector: KeySelector,
  recheck: boolean,
): MaybePromise<JsonObject | Refusal> {
  return issuer.findKeyAt(issuer.id.replace(/\/$/, '') + keyPath, selector, recheck, false);
}

function readerOf<T>(
  { keyPath, kidIsHint, interpret }: TokenFormat<T>,
  issuer: Issuer,
): TokenReader<() => T | Refusal> {
  return (jwt, trust) => {
    const kid = asText(jwt.header.kid);
    const selector = kid === undefined || kidIsHint ? signingKeySelector(jwt) : kid;
    let parsed: T | Refusal | undefined;
    return {
      parsed: () => (parsed ??= interpret(jwt, issuer, trust)),
      findKey: (recheck) => findPublishedKey(issuer, keyPath, selector, recheck),
      importKey: (jwk) => importJoseKey(jwk, jwt.header.alg),
    };
  };
}

function signingKeySelector(jwt: Jwt): KeySelector {
  const { kid, alg } = jwt.header;
  let found: JsonObject | undefined;
  return (keys) => {
    if (found && keys.includes(found)) return found;
    const named = keys.filter((jwk) => kid !== undefined && jwk.kid === kid);
    found = (named.length > 0 ? named : keys).slice(0, MAX_KEYS_TRIED).find((jwk) => {
      const key = importJoseKey(jwk, alg);
      return !(key instanceof Refusal) && isSignedBy(jwt, key);
    });
    return found;
  };
}

import { SourceDocument } from '../config/document.js';
import { ConfigError } from '../config/faults.js';
import { isJsonObject, type JsonObject } from '../util/json.js';
import { jwkThumbprint } from './public-key.js';

/** A `kid` or a thumbprint, undefined for a set's only key, or a function that picks from all the keys. */
export type KeySelector = string | undefined | ((keys: readonly JsonObject[]) => JsonObject | undefined);

/** The signature keys of a JWKS. None is imported until it is chosen, so a key that we cannot use does no harm. */
export class KeySet {
  readonly #byName = new Map<unknown, JsonObject>();
  readonly #all: readonly JsonObject[];

  static from(document: unknown): KeySet | undefined {
    return isJsonObject(document) && Array.isArray(document.keys) ? new KeySet(document.keys) : undefined;
  }

  /** Throws a ConfigError. */
  static read(file: string): KeySet {
    const document = SourceDocument.read(file);
    const fail = (problem: string, remedy: string): never => {
      throw new ConfigError([document.fault(['keys'], problem, remedy)]);
    };
    const keys = KeySet.from(document.value) ?? fail('this is not a JWKS', 'Write it as {"keys": [...]}');
    if (keys.#byName.size === 0) fail('there is no signature key here', 'Add a public JWK');
    if ([...keys.#byName.values()].some((jwk) => jwk.d !== undefined)) fail('a key is private', 'Give public keys');
    return keys;
  }

  private constructor(keys: readonly unknown[]) {
    const usable = keys.filter(isJsonObject).filter(isForVerifying).reverse();
    // Later entries overwrite, so a `kid` beats a thumbprint and the first key of a name beats the rest.
    for (const jwk of usable) this.#byName.set(jwkThumbprint(jwk), jwk);
    for (const jwk of usable) this.#byName.set(jwk.kid, jwk);
    this.#byName.delete(undefined);
    this.#all = usable.toReversed();
  }

  /** Finds a key by `kid`, or else by SHA-256 thumbprint. With no name, returns the key of a set that has only one. */
  get(choice: KeySelector): JsonObject | undefined {
    if (typeof choice === 'function') return choice(this.#all);
    if (choice !== undefined) return this.#byName.get(choice);
    return this.#all.length === 1 ? this.#all[0] : undefined;
  }
}

function isForVerifying({ use, key_ops: operations }: JsonObject): boolean {
  return (use === undefined || use === 'sig') && (!Array.isArray(operations) || operations.includes('verify'));
}

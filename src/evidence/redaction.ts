import type { Config } from '../config/load.js';
import { ArgObject, MAX_DEPTH } from '../policy/arg-object.js';
import { compareDecimals, JsonNumber, toDecimal } from '../policy/decimal.js';
import { Undecidable } from '../policy/truth.js';
import { isJsonObject } from '../util/json.js';

export const REDACTED = '[redacted]';

const MAX_TEXT_LENGTH = 1024;
const MAX_TREE_LENGTH = 16 * 1024;
const MIN_SECRET_LENGTH = 8;

/** Matched against a name that has been lower-cased and stripped to its letters and digits. */
const SECRET_NAME =
  /passw|passphrase|secret|credential|authorization|cookie|signature|assertion|cardnumber|(?:token|jwt|passport|(?:api|access|private|signing)key)$|^(?:key|auth|sig|code|pwd|pass|pin|otp|cvc|cvv|ssn|iban)$/;

/** JWTs, HTTP credentials, private keys, the keys of well-known services, and passwords in URLs. */
const SECRET_SHAPE =
  /eyJ[\w-]{8,}\.[\w-]*\.|\b(?:Bearer|Basic|DPoP) +[\w~+/.-]{12}|PRIVATE KEY-|\b(?:[sr]k[_-]|csk_|gh[pousr]_|github_pat_|glpat-|xox[a-z]-)[\w-]{8}|\bAKIA[A-Z0-9]{16}|:\/\/[^\s/:@]*:[^\s/@]+@/;

const SECRET_KEYS = new Set(['value', 'password', 'client_secret', 'token', 'secret', 'api_key']);

const plainName = (name: string): string => name.toLowerCase().replace(/[^\p{L}\d]/gu, '');

/** Decides which parts of a caller's input may be recorded. */
export class Redaction {
  readonly #keepsArguments: boolean;
  readonly #names: ReadonlySet<string>;
  readonly #paths: ReadonlySet<string>;
  readonly #secrets: readonly string[];
  readonly #hiddenPaths: ReadonlySet<string>;

  constructor({ evidence, routes, issuers, admin, approvals, substitutions }: Config) {
    const rules = [...evidence.redact, 'args.card.number'].map((rule) =>
      rule.replaceAll('[]', '').split('.').map(plainName).join('.'),
    );
    this.#keepsArguments = evidence.arguments === 'redacted';
    this.#names = new Set(rules.filter((rule) => !rule.includes('.')));
    this.#paths = new Set(rules);
    const configured = secretsIn([routes.map(({ inject }) => inject), issuers, admin, approvals]);
    const parts = substitutions.filter((part) => configured.some((secret) => secret.includes(part)));
    const secrets = [...configured, ...parts, ...configured.map((secret) => secret.replace(/^\w+ /, ''))];
    this.#secrets = [...new Set(secrets)].filter(({ length }) => length >= MIN_SECRET_LENGTH);
    const hidesOne = (path: string): boolean =>
      [...path.matchAll(/\{([^}]*)\}/g)].some(([, name = '']) => this.#isSensitiveName('params', plainName(name)));
    this.#hiddenPaths = new Set(routes.filter(({ path }) => hidesOne(path)).map(({ id }) => id));
  }

  /** Whether the route's path holds a parameter that is redacted by its name. */
  hidesPathOf(routeId: string): boolean {
    return this.#hiddenPaths.has(routeId);
  }

  #isSensitiveName(parent: string, plain: string): boolean {
    return SECRET_NAME.test(plain) || this.#names.has(plain) || this.#paths.has(`${parent}.${plain}`);
  }

  /** A text is kept whole or not at all, so that a policy is never replayed on part of one. */
  text<T extends string | undefined>(text: T): T | string {
    if (text === undefined || text.length < MIN_SECRET_LENGTH) return text;
    const mustRedact =
      text.length > MAX_TEXT_LENGTH || SECRET_SHAPE.test(text) || this.#secrets.some((secret) => text.includes(secret));
    return mustRedact ? REDACTED : text;
  }

  args(value: unknown): unknown {
    if (value === undefined) return undefined;
    return this.#keepsArguments ? this.tree(value, 'args') : REDACTED;
  }

  /**
   * Converts a value, as policies see it, to redacted plain JSON. `root` is the first step of the paths in
   * `evidence.redact`.
   */
  tree(value: unknown, root: string): unknown {
    let remaining = MAX_TREE_LENGTH;
    const copy = (part: unknown, path: string, depth: number): unknown => {
      remaining -= typeof part === 'string' ? Math.min(part.length, MAX_TEXT_LENGTH) + 3 : 8;
      if (remaining < 0 || depth > MAX_DEPTH || part instanceof Undecidable) return REDACTED;
      if (typeof part === 'string') return this.text(part);
      if (part instanceof JsonNumber) return exactNumber(part);
      if (Array.isArray(part))
        return part.length > remaining ? REDACTED : part.map((item) => copy(item, path, depth + 1));
      const entries = entriesIn(part);
      if (!entries) return part;
      remaining -= entries.reduce((sum, [name]) => sum + name.length + 16, 0);
      if (remaining < 0 || entries.some(([name]) => this.text(name) !== name)) return REDACTED;
      entries.sort(([a], [b]) => (a < b ? -1 : 1));
      return Object.fromEntries(
        entries.map(([name, member]) => {
          const plain = plainName(name);
          const isRedacted = this.#isSensitiveName(path, plain) && member !== null && member !== undefined;
          if (isRedacted) return [name, REDACTED];
          // If a lookalike name kept the policy from reading this member, the record must not reveal it either.
          const seen = part instanceof ArgObject ? part.get(name) : member;
          return [name, copy(seen, `${path}.${plain}`, depth + 1)];
        }),
      );
    };
    return copy(value, root, 0);
  }
}

/** The members of an object, in any of the forms that a policy's inputs take. Undefined for any other value. */
function entriesIn(value: unknown): [string, unknown][] | undefined {
  if (value instanceof ArgObject) return [...value.entries];
  if (value instanceof Map) return [...value];
  return isJsonObject(value) ? Object.entries(value) : undefined;
}

/** A number that a double would round is kept as a decimal string, which policies compare as the number. */
function exactNumber(number: JsonNumber): number | string {
  const written = toDecimal(number);
  const rounded = toDecimal(Number(number.text));
  if (written && rounded && compareDecimals(written, rounded) === 0) return Number(number.text);
  return number.text.length <= 100 && toDecimal(number.text) ? number.text : REDACTED;
}

function secretsIn(value: unknown): string[] {
  if (typeof value !== 'object' || value === null || (value as { secret?: unknown }).secret === false) return [];
  return Object.entries(value).flatMap(([key, member]) =>
    typeof member === 'string' && SECRET_KEYS.has(key) ? [member] : secretsIn(member),
  );
}

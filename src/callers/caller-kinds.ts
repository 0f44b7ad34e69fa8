import type { RouteConfig } from '../config/route-schema.js';
import type { CallerKind } from '../model/caller.js';
import { type AuthRequirements, readsAnyOf, type TokenShape } from './context.js';
import type { CallerKindPlugin, CredentialFormat, Scheme, SignatureKind, TokenKind } from './plugin.js';
import { jwtSchemeFor } from './signature/jwt-scheme.js';

/** A caller's credential never reaches the upstream, whichever kind reads it. */
const STANDARD_CREDENTIAL_HEADERS = ['authorization', 'dpop', 'signature', 'signature-input', 'signature-key'];

interface SchemeEntry {
  readonly scheme: Scheme;
  /** The kinds of caller that the scheme can authenticate. */
  readonly kinds: readonly CallerKind[];
}

/** The registered kinds of caller. Shared code asks this class, and so names none of them. */
export class CallerKinds implements Iterable<CallerKindPlugin> {
  /** The token kinds, in the order in which a token is matched against them. */
  readonly tokenKinds: readonly TokenKind[];
  readonly signatureKinds: readonly SignatureKind[];
  readonly otherSignatureFormats: readonly CredentialFormat[];
  /** The `jwt` scheme of `Signature-Key`, which reads the bound tokens of every kind. */
  readonly jwtScheme: Scheme;
  readonly #byName = new Map<CallerKind, CallerKindPlugin>();
  /** The `Signature-Key` schemes, in order of preference. */
  readonly #schemes = new Map<string, SchemeEntry>();

  constructor(plugins: readonly CallerKindPlugin[]) {
    for (const plugin of plugins) {
      if (this.#byName.has(plugin.name)) throw new Error(`two kinds of caller are named ${plugin.name}`);
      this.#byName.set(plugin.name, plugin);
    }
    const tokenKinds = plugins.filter((plugin) => plugin.credential === 'token');
    this.tokenKinds = [
      ...tokenKinds.filter((kind) => !kind.isFallback),
      ...tokenKinds.filter((kind) => kind.isFallback),
    ];
    this.signatureKinds = plugins.filter((plugin) => plugin.credential === 'signature');
    this.otherSignatureFormats = this.signatureKinds.flatMap(({ otherFormat }) => otherFormat ?? []);

    const jwtKinds = this.signatureKinds.filter(({ boundTokens }) => boundTokens);
    this.jwtScheme = jwtSchemeFor(jwtKinds.flatMap(({ boundTokens }) => boundTokens ?? []));
    this.#schemes.set('jwt', { scheme: this.jwtScheme, kinds: jwtKinds.map(({ name }) => name) });
    for (const { name: kind, schemes = {} } of this.signatureKinds) {
      for (const [name, scheme] of Object.entries(schemes)) {
        if (this.#schemes.has(name)) throw new Error(`two kinds of caller have the scheme ${name}`);
        this.#schemes.set(name, { scheme, kinds: [kind] });
      }
    }
  }

  [Symbol.iterator](): Iterator<CallerKindPlugin> {
    return this.#byName.values();
  }

  get(name: CallerKind): CallerKindPlugin | undefined {
    return this.#byName.get(name);
  }

  tokenKind(name: CallerKind): TokenKind | undefined {
    const plugin = this.#byName.get(name);
    return plugin?.credential === 'token' ? plugin : undefined;
  }

  hasTokenKind(names: readonly CallerKind[]): boolean {
    return names.some((name) => this.get(name)?.credential === 'token');
  }

  hasSignatureKind(names: readonly CallerKind[]): boolean {
    return names.some((name) => this.get(name)?.credential === 'signature');
  }

  /** The kinds whose distinctive claims this token has. */
  markedOn(token: TokenShape): CallerKind[] {
    return this.tokenKinds.filter((kind) => kind.isMarkedOn?.(token)).map(({ name }) => name);
  }

  /** The `Signature-Key` scheme of this name, if it can prove a kind that is read here. */
  schemeFor(name: string, requirements: AuthRequirements): Scheme | undefined {
    const entry = this.#schemes.get(name);
    if (!entry) return undefined;
    const isRead = requirements.signers ? name === 'jwks_uri' : readsAnyOf(requirements, entry.kinds);
    return isRead ? entry.scheme : undefined;
  }

  acceptedSchemes(requirements: AuthRequirements): string[] {
    return [...this.#schemes.keys()].filter((name) => this.schemeFor(name, requirements));
  }

  /** The request headers to strip on this route. Every kind counts, since a caller may send a token to any route. */
  strippedHeaders(route: RouteConfig): { names: string[]; prefixes: string[] } {
    const names = [...STANDARD_CREDENTIAL_HEADERS];
    const prefixes: string[] = [];
    for (const kind of this) {
      names.push(...(kind.credentialHeaders?.(route) ?? []), ...(kind.reservedHeaders ?? []));
      prefixes.push(...(kind.reservedHeaderPrefixes ?? []));
    }
    return { names, prefixes };
  }
}

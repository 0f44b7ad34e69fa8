import { type IssuerConfig, issuerSchemaFor } from '../../config/issuer-schema.js';
import type { Config } from '../../config/load.js';
import type { ConfigPlugins } from '../../config/plugins.js';
import { parseHttpUrl } from '../../config/values.js';
import type { KeyDirectory } from '../../keys/key-directory.js';
import type { KeySelector } from '../../keys/key-set.js';
import type { Keyring } from '../../keys/keyring.js';
import type { CallerKind } from '../../model/caller.js';
import { type Refusal, refuse } from '../../model/refusal.js';
import type { JsonObject } from '../../util/json.js';
import { quoted } from '../../util/json.js';
import { Issuer, type ListedIssuer } from './issuer.js';

/** Decides which issuers are trusted, and for which kinds of caller. */
export class Issuers {
  readonly all: readonly Issuer[];
  readonly #byId: ReadonlyMap<unknown, Issuer>;
  readonly #directory: KeyDirectory;
  readonly #publicKinds: readonly CallerKind[];

  /** `publicKinds` are the kinds of caller for which an unlisted issuer may vouch. */
  constructor(listed: readonly ListedIssuer[], publicKinds: readonly CallerKind[], directory: KeyDirectory) {
    this.all = listed.map(
      (entry) => new Issuer(entry.config.issuer, () => directory.listed(entry.config.issuer), entry),
    );
    this.#byId = new Map(this.all.map((issuer) => [issuer.id, issuer]));
    this.#directory = directory;
    this.#publicKinds = publicKinds;
  }

  listed(id: unknown): Issuer | undefined {
    return this.#byId.get(id);
  }

  forKind(id: unknown, kind: CallerKind): Issuer | Refusal {
    const untrusted = (why: string): Refusal =>
      refuse('issuer.untrusted', `The issuer ${quoted(id)} ${why}.`, {
        signatureError: kind === 'signer' || kind === 'web-bot-auth' ? 'invalid_key' : 'invalid_jwt',
      });
    const listed = this.listed(id);
    if (listed) return listed.accepts(kind) ? listed : untrusted(`may not vouch for ${kind} callers here`);
    if (!this.#publicKinds.includes(kind)) return untrusted('is not listed here');
    const url = typeof id === 'string' && id.length <= 512 ? parseHttpUrl(id) : undefined;
    // An unlisted issuer has one spelling, so that it cannot dodge a rule or a revocation by using another.
    const spelling = url?.pathname === '/' ? url.origin : url?.href;
    if (url?.protocol !== 'https:' || spelling !== id || /[?%]/.test(url.href) || url.hostname.endsWith('.')) {
      return untrusted('is not listed, and is not a plain lower-case HTTPS URL');
    }
    return new Issuer(id as string, () => this.#directory.unlisted(url.hostname));
  }
}

/** Adds the built-in authority as an issuer with local keys. An entry of `issuers` for it supplies its settings. */
export function withOwnIssuer(
  listed: readonly ListedIssuer[],
  { authority, resource }: Config,
  keyring: Keyring,
  plugins: ConfigPlugins,
): readonly ListedIssuer[] {
  if (!authority) return listed;
  const accept = ['aauth-agent', 'aauth-auth', 'passport'] as const;
  const entry = listed.find(({ config }) => config.issuer === resource);
  const settings = entry?.config ?? issuerSchemaFor(plugins).parse({ issuer: 'https://localhost', accept });
  const config: IssuerConfig = { ...settings, issuer: resource, accept: [...accept], audience: undefined };
  const get = (kid: KeySelector): JsonObject | undefined => keyring.published().find((key) => key.kid === kid);
  return [
    ...listed.filter((other) => other !== entry),
    { config, pinned: { get }, introspector: undefined, isOwn: true },
  ];
}

import type { Caller } from '../model/caller.js';
import type { Revocable, Revocation, RevocationTarget } from '../model/revocation.js';
import { asText } from '../util/json.js';

/** Those of one target of one issuer, by value. */
interface Table {
  /** Lifted ones too, so that an old broadcast cannot bring them back. */
  readonly known: Map<string, Revocation>;
  /** Those that may still be in force. Only they take up room. */
  readonly live: Map<string, Revocation>;
  /** No live one ends before this, which saves looking through a full table again and again. */
  firstEnd: number;
}

const KEY_SUBJECT = 'urn:jkt:sha-256:';

/** The revocations that this process knows of, arranged for the request path. */
export class RevocationList {
  readonly #byIssuer = new Map<string, Map<RevocationTarget, Table>>();

  get({ issuer, target, value }: Revocable): Revocation | undefined {
    return this.#byIssuer.get(issuer)?.get(target)?.known.get(value);
  }

  /** Those in force that have the same issuer and target. */
  alike({ issuer, target }: Revocable, now: number): ReadonlyMap<string, Revocation> {
    const table = this.#byIssuer.get(issuer)?.get(target);
    if (table && table.firstEnd <= now) {
      table.firstEnd = Number.POSITIVE_INFINITY;
      for (const { value, inForceUntil } of table.live.values()) {
        if (inForceUntil <= now) table.live.delete(value);
        else table.firstEnd = Math.min(table.firstEnd, inForceUntil);
      }
    }
    return table?.live ?? new Map();
  }

  /** Whether it was news. */
  merge(revocation: Revocation): boolean {
    const { issuer, target, value, changedAt, inForceUntil } = revocation;
    const known = this.get(revocation);
    if (known && (changedAt - known.changedAt || inForceUntil - known.inForceUntil) <= 0) return false;
    const targets = this.#byIssuer.get(issuer) ?? new Map<RevocationTarget, Table>();
    const table: Table = targets.get(target) ?? { known: new Map(), live: new Map(), firstEnd: 0 };
    this.#byIssuer.set(issuer, targets.set(target, table));
    table.known.set(value, revocation);
    if (inForceUntil === 0) table.live.delete(value);
    else {
      table.live.set(value, revocation);
      table.firstEnd = Math.min(table.firstEnd, inForceUntil);
    }
    return true;
  }

  *all(): Iterable<Revocation> {
    for (const targets of this.#byIssuer.values()) for (const { known } of targets.values()) yield* known.values();
  }

  sweep(now: number): void {
    for (const { issuer, target, value, keepUntil } of this.all()) {
      if (keepUntil > now) continue;
      const table = this.#byIssuer.get(issuer)?.get(target);
      table?.known.delete(value);
      table?.live.delete(value);
    }
  }

  /** The revocation in force that ends this caller, or anyone from whom its token says that it descends. */
  against(caller: Caller, now: number): Revocation | undefined {
    if (this.#byIssuer.size === 0 || caller.kind === 'anonymous') return undefined;
    const find = (
      issuer: string,
      target: RevocationTarget,
      values: readonly (string | undefined)[],
    ): Revocation | undefined => {
      const known = this.#byIssuer.get(issuer)?.get(target)?.known;
      return known && values.map((value) => known.get(value ?? '')).find((found) => found && found.inForceUntil > now);
    };
    const { issuer, subject, key, chain, claims, tokenId, lineage } = caller;
    const durableKey = caller.kind === 'key' ? subject.slice(KEY_SUBJECT.length) : undefined;
    return (
      find('', 'key', [key, durableKey, ...(lineage?.keys ?? [])]) ??
      find(issuer, 'jti', [tokenId, ...(lineage?.tokenIds ?? [])]) ??
      find(issuer, 'subject', [subject, ...chain]) ??
      find(issuer, 'session_id', [caller.sessionId ?? asText(claims.sid ?? claims.session_id)]) ??
      find(issuer, 'mission_id', [caller.missionId]) ??
      lineage?.sources
        ?.map(({ iss, sub, jti }) => find(iss, 'jti', [jti]) ?? find(iss, 'subject', [sub]))
        .find(Boolean) ??
      this.#issuedBefore(caller, now) ??
      // An auth token is its person server's, but names agents of a provider's, under names that are the same everywhere.
      (caller.kind === 'aauth-auth'
        ? [...this.#byIssuer.keys()]
            .map((provider) =>
              find(
                provider,
                'subject',
                chain.filter((name) => name.startsWith('aauth:')),
              ),
            )
            .find(Boolean)
        : undefined)
    );
  }

  /** A token that does not say when it was issued may be as old as any. A signer has no token to be old. */
  #issuedBefore({ issuer, claims, lineage }: Caller, now: number): Revocation | undefined {
    const cuts = this.#byIssuer.get(issuer)?.get('issued_before')?.live;
    if (!cuts || Object.keys(claims).length === 0) return undefined;
    return [...cuts.values()].find(
      ({ value, inForceUntil }) => inForceUntil > now && !(Number(lineage?.since ?? claims.iat) >= Number(value)),
    );
  }
}

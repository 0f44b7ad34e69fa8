import type { z } from 'zod';
import { isJsonObject, type JsonObject } from '../util/json.js';
import type { InjectEntry } from './inject-schema.js';
import type { ConfigProblem } from './schema-errors.js';

/** The config keys that a plug-in adds to each entry of `issuers`, or of `routes`. */
export class ConfigKeys<Shape extends z.ZodRawShape = z.ZodRawShape> {
  readonly shape: Shape;

  constructor(shape: Shape) {
    this.shape = shape;
  }

  /** Gives the plug-in's own keys their types. The entry was validated against `shape` when the config was loaded. */
  read(entry: object): z.output<z.ZodObject<Shape>>;
  read(entry: object | undefined): Partial<z.output<z.ZodObject<Shape>>>;
  read(entry: object = {}): object {
    return entry;
  }
}

/** Adds the plug-ins' keys to a shape. Throws if a key is taken, since replacing one such as `scopes` would drop a check. */
export function withPluginKeys<Shape extends z.ZodRawShape>(
  shared: Shape,
  added: readonly (ConfigKeys | undefined)[],
): Shape {
  const entries = added.flatMap((keys) => Object.entries(keys?.shape ?? {}));
  const taken = new Set(Object.keys(shared));
  for (const [key] of entries) {
    if (taken.has(key)) throw new Error(`a plug-in adds the config key ${key}, which is taken`);
    taken.add(key);
  }
  return { ...shared, ...Object.fromEntries(entries) };
}

/** The entries of a config file as they were written. Their values have not been validated. */
export interface RawEntries {
  readonly issuers: readonly JsonObject[];
  readonly routes: readonly JsonObject[];
}

/** What the config loader needs to know of a kind of caller. */
export interface CallerKindConfig<Name extends string = string> {
  /** The kind's name in `accept`. */
  readonly name: Name;
  /**
   * Who may vouch for the kind: nobody, an entry of `issuers` (the default), or also anyone under `discovery: public`.
   */
  readonly issuers?: 'none' | 'listed' | 'public';
  /** The kind's issuers may have a name, such as a SPIFFE ID, in place of a URL. */
  readonly allowsNonUrlIssuer?: true;
  /** The kind introspects each token, if its issuer has `introspection`. */
  readonly usesIntrospection?: true;
  readonly issuerSchema?: ConfigKeys;
  readonly routeSchema?: ConfigKeys;
  /** Allows the kind's config key on an entry whose `accept` lacks the kind. That is otherwise a fault. */
  readonly allowsUnusedSettings?: true;
  /** Finds faults that the schema cannot, in one entry of `issuers`. Paths start at that entry. */
  checkIssuer?(issuer: JsonObject): Iterable<ConfigProblem>;
  /** Finds faults that involve routes or several entries. Paths start at the top of the file. */
  checkConfig?(entries: RawEntries): Iterable<ConfigProblem>;
}

/** What the config loader needs to know of a kind of injected credential. */
export interface InjectorConfig<Entry extends InjectEntry = InjectEntry> {
  /** The key that marks an `inject` entry as being of this kind. */
  readonly name: string;
  /** The schema of the whole entry, made with `injectEntry`. */
  readonly schema: z.ZodType<Entry>;
  /** The headers that the entry sets, the main one first. The caller's own headers of these names are dropped. */
  headers(entry: Entry): readonly string[];
  /** The query parameter that the entry sets. */
  queryParameter?(entry: Entry): string;
  /** The injector does more than add headers, so it cannot work through a front proxy. */
  readonly needsProxy?: true;
}

export interface ConfigPlugins {
  readonly callerKinds: Iterable<CallerKindConfig>;
  readonly injectors: readonly InjectorConfig[];
}

/** Whether an entry of `issuers` or `routes`, not yet validated, has this kind in its `accept`. */
export function listsKind({ accept }: JsonObject, kind: string): boolean {
  return Array.isArray(accept) && accept.includes(kind);
}

/** The entries of a list that has not been validated. Anything that is no mapping counts as an empty one. */
export function entriesOf(list: unknown): JsonObject[] {
  return Array.isArray(list) ? list.map((entry) => (isJsonObject(entry) ? entry : {})) : [];
}

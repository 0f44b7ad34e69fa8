import { foldFieldName } from '../util/header-fields.js';
import { asText, isJsonObject, type JsonObject } from '../util/json.js';
import { introspectionConflicts, issuerNameConflicts, keySourceConflicts } from './issuer-conflicts.js';
import { type CallerKindConfig, type ConfigPlugins, entriesOf, type InjectorConfig, listsKind } from './plugins.js';
import type { ConfigProblem } from './schema-errors.js';
import { isSecureUrl, parseHttpUrl } from './values.js';

const UNGUARDED = {
  problem: 'every accepted caller could use this credential for anything',
  remedy: 'Add a "policy" or a "bundle" that says who may use it',
};

/**
 * Finds keys that are each valid but conflict with one another. It reads the config before schema validation, so that
 * one run of `check` reports these faults along with the others.
 */
export function findConflicts(config: unknown, plugins: ConfigPlugins): ConfigProblem[] {
  if (!isJsonObject(config)) return [];
  const kinds = [...plugins.callerKinds];
  const issuers = entriesOf(config.issuers);
  const bundles = entriesOf(config.bundles);
  const routes = entriesOf(config.routes);
  const bundleIds = new Set(bundles.map(({ id }) => id));
  const workers = Number(config.workers ?? 1);
  return [
    ...withPathPrefix(['issuers'], duplicates(issuers, 'issuer')),
    ...withPathPrefix(['bundles'], duplicates(bundles, 'id')),
    ...withPathPrefix(['routes'], duplicates(routes, 'id')),
    ...checkEach('issuers', issuers, keySourceConflicts),
    ...checkEach('issuers', issuers, (issuer) => issuerNameConflicts(issuer, kinds)),
    ...checkEach('issuers', issuers, (issuer) => unusedSettings(issuer, kinds)),
    ...checkEach('issuers', issuers, (issuer) => kinds.flatMap((kind) => [...(kind.checkIssuer?.(issuer) ?? [])])),
    ...withPathPrefix(['issuers'], introspectionConflicts(issuers, kinds)),
    ...checkEach('routes', routes, (route) => unusedSettings(route, kinds)),
    ...kinds.flatMap((kind) => [...(kind.checkConfig?.({ issuers, routes }) ?? [])]),
    ...checkEach('bundles', bundles, bundleConflicts),
    ...checkEach('routes', routes, (route) => routeConflicts(route, bundleIds)),
    ...checkEach('routes', routes, (route) => injectionConflicts(route, plugins.injectors)),
    ...checkEach('routes', routes, (route) => mcpConflicts(route, workers)),
    ...withPathPrefix(['detectors'], unknownRoutes(entriesOf(config.detectors), routes)),
    ...(config.forward_auth
      ? checkEach('routes', routes, (route) => forwardAuthConflicts(route, plugins.injectors))
      : []),
  ];
}

function checkEach(
  list: string,
  entries: readonly JsonObject[],
  check: (entry: JsonObject) => Iterable<ConfigProblem>,
): ConfigProblem[] {
  return entries.flatMap((entry, index) => withPathPrefix([list, index], check(entry)));
}

function withPathPrefix(prefix: readonly PropertyKey[], problems: Iterable<ConfigProblem>): ConfigProblem[] {
  return [...problems].map((found) => ({ ...found, path: [...prefix, ...found.path] }));
}

function* duplicates(entries: readonly JsonObject[], key: string): Iterable<ConfigProblem> {
  const seen = new Set<unknown>();
  for (const [index, { [key]: name }] of entries.entries()) {
    if (name !== undefined && seen.has(name)) {
      yield { path: [index, key], problem: `an earlier entry has the same ${key}`, remedy: 'Change or merge them' };
    }
    seen.add(name);
  }
}

function* unknownRoutes(detectors: readonly JsonObject[], routes: readonly JsonObject[]): Iterable<ConfigProblem> {
  for (const [at, { routes: named }] of detectors.entries()) {
    const index = Array.isArray(named)
      ? named.findIndex((name) => !routes.some(({ id, path }) => (id ?? path) === name))
      : -1;
    if (index >= 0) {
      yield { path: [at, 'routes', index], problem: 'no route has this id', remedy: 'Use an id from "routes"' };
    }
  }
}

/** Finds settings that would be accepted in silence and then guard nothing. */
function* unusedSettings(entry: JsonObject, kinds: readonly CallerKindConfig[]): Iterable<ConfigProblem> {
  if (!Array.isArray(entry.accept)) return;
  for (const { name, issuerSchema, routeSchema, allowsUnusedSettings } of kinds) {
    const hasOwnKey = [issuerSchema, routeSchema].some((keys) => keys !== undefined && name in keys.shape);
    const hasSettings = hasOwnKey && entry[name] !== undefined;
    if (hasSettings && !allowsUnusedSettings && !listsKind(entry, name)) {
      yield { path: [name], problem: `"accept" does not have ${name}`, remedy: 'Add it there, or remove this' };
    }
  }
}

function* bundleConflicts(bundle: JsonObject): Iterable<ConfigProblem> {
  const source = asText(bundle.source) ?? '';
  const url = parseHttpUrl(source);
  // The signature protects a bundle's content, but only TLS shows that the answer is a fresh one.
  if (source.includes('://') && !(url && isSecureUrl(url))) {
    const remedy = 'Use a file, https://, or http:// on a loopback address';
    yield { path: ['source'], problem: 'this is not an HTTPS URL without a user', remedy };
  }
}

function* routeConflicts(route: JsonObject, bundleIds: ReadonlySet<unknown>): Iterable<ConfigProblem> {
  const injections = entriesOf(route.inject);
  const path = asText(route.path) ?? '';
  if (injections.length > 0 && route.policy === undefined && route.bundle === undefined) {
    yield { path: ['inject'], ...UNGUARDED };
  }
  if (route.bundle !== undefined && !bundleIds.has(route.bundle)) {
    yield { path: ['bundle'], problem: 'no bundle has this id', remedy: 'Use an id from "bundles"' };
  }
  const prefix = asText(route.strip_prefix)?.replace(/\/$/, '');
  if (prefix !== undefined && !`${path}/`.startsWith(`${prefix}/`)) {
    yield { path: ['strip_prefix'], problem: "the route's path does not start with it", remedy: 'Make them agree' };
  }
  if (route.upstream_ca !== undefined && !/^https:/i.test(asText(route.upstream) ?? '')) {
    yield { path: ['upstream_ca'], problem: 'the upstream is not HTTPS', remedy: 'Remove it, or use https://' };
  }
  for (const [placeholder] of (asText(route.resource) ?? '').matchAll(/\{[^}]*\}/g)) {
    if (!path.includes(placeholder)) {
      yield { path: ['resource'], problem: `the path has no ${placeholder}`, remedy: 'Use a {name} from the path' };
    }
  }
}

function* injectionConflicts(route: JsonObject, injectors: readonly InjectorConfig[]): Iterable<ConfigProblem> {
  const entries = entriesOf(route.inject).map((entry) => ({
    target: injectionTarget(entry, injectors),
    ref: entry.credential_ref,
  }));
  for (const [index, { target, ref }] of entries.entries()) {
    const appliesToo = (otherRef: unknown): boolean => ref === undefined || otherRef === undefined || ref === otherRef;
    const clashes = entries.slice(0, index).some((other) => other.target === target && appliesToo(other.ref));
    if (target !== undefined && clashes) {
      yield { path: ['inject', index], problem: `an earlier entry sets the same ${target}`, remedy: 'Keep one' };
    }
  }
}

/** The header or query parameter that an entry sets. Undefined for a malformed entry, which the schema reports. */
function injectionTarget(written: JsonObject, injectors: readonly InjectorConfig[]): string | undefined {
  const injector = injectors.find(({ name }) => name in written);
  const entry = injector?.schema.safeParse(written).data;
  if (!injector || !entry) return undefined;
  if (injector.queryParameter) return `query parameter (${injector.queryParameter(entry)})`;
  const [header] = injector.headers(entry);
  return header && `header (${foldFieldName(header.toLowerCase())})`;
}

function* mcpConflicts(
  { path, mcp, upstream, inject, policy, bundle }: JsonObject,
  workers: number,
): Iterable<ConfigProblem> {
  if (mcp !== undefined && upstream === undefined) {
    yield { path: ['mcp'], problem: 'forward-auth cannot filter what an MCP server says', remedy: 'Add an "upstream"' };
  }
  const isPinned = isJsonObject(mcp) && mcp.pin !== undefined;
  if (isPinned && asText(path)?.includes('{')) {
    yield {
      path: ['mcp', 'pin'],
      problem: 'the tools may differ with each {name} in the path',
      remedy: 'Give each server a route',
    };
  }
  if (!isJsonObject(upstream)) return;
  if (isPinned && upstream.max_processes === 1) {
    yield {
      path: ['upstream', 'max_processes'],
      problem: 'checking the pins takes a process',
      remedy: 'Use 2 or more',
    };
  }
  if (mcp === undefined) {
    yield { path: ['upstream'], problem: 'only an MCP route runs a program', remedy: 'Add "mcp: {}"' };
  }
  if (inject !== undefined) {
    yield {
      path: ['inject'],
      problem: 'a program gets no HTTP request',
      remedy: 'Put its credentials in "upstream.env"',
    };
  }
  const hasEnv = isJsonObject(upstream.env) && Object.keys(upstream.env).length > 0;
  if (hasEnv && policy === undefined && bundle === undefined) {
    yield { path: ['upstream', 'env'], ...UNGUARDED };
  }
  if (workers > 1) {
    yield { path: ['upstream'], problem: "workers cannot share a program's sessions", remedy: 'Set "workers: 1"' };
  }
}

/** A route with no upstream is served only by forward-auth, which can add headers and nothing else. */
function* forwardAuthConflicts(route: JsonObject, injectors: readonly InjectorConfig[]): Iterable<ConfigProblem> {
  if (route.upstream !== undefined) return;
  for (const [index, entry] of entriesOf(route.inject).entries()) {
    const injector = injectors.find(({ name, needsProxy }) => needsProxy && name in entry);
    if (!injector) continue;
    const remedy = 'Give the route an "upstream" and send it through the proxy listener, or inject a header';
    yield { path: ['inject', index], problem: `forward-auth cannot inject a ${injector.name}`, remedy };
  }
}

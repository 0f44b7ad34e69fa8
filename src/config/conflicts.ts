import { foldFieldName } from '../util/header-fields.js';
import { asText, isJsonObject, type JsonObject } from '../util/json.js';
import { issuerNameConflicts, passportConflicts } from './passport-conflicts.js';
import type { ConfigProblem } from './schema-errors.js';
import { isSecureUrl, parseHttpUrl } from './values.js';

const UNGUARDED = {
  problem: 'every accepted caller could use this credential for anything',
  remedy: 'Add a "policy" or a "bundle" that says who may use it',
};

/**
 * Finds keys that are each well-formed but cannot stand together. It reads the value before the schema has passed it,
 * so that one run of `check` reports these faults along with the others.
 */
export function findConflicts(config: unknown): ConfigProblem[] {
  if (!isJsonObject(config)) return [];
  const issuers = entriesOf(config.issuers);
  const bundles = entriesOf(config.bundles);
  const routes = entriesOf(config.routes);
  const bundleIds = new Set(bundles.map(({ id }) => id));
  return [
    ...under(['issuers'], repeats(issuers, 'issuer')),
    ...under(['bundles'], repeats(bundles, 'id')),
    ...under(['routes'], repeats(routes, 'id')),
    ...issuers.flatMap((issuer, index) => under(['issuers', index], issuerConflicts(issuer))),
    ...issuers.flatMap((issuer, index) => under(['issuers', index], issuerNameConflicts(issuer))),
    ...issuers.flatMap((issuer, index) => under(['issuers', index], passportConflicts(issuer))),
    ...routes.flatMap((route, index) => under(['routes', index], passportConflicts(route))),
    ...oauthConflicts(issuers, routes),
    ...bundles.flatMap((bundle, index) => under(['bundles', index], bundleConflicts(bundle))),
    ...routes.flatMap((route, index) => under(['routes', index], routeConflicts(route, bundleIds))),
    ...routes.flatMap((route, index) => under(['routes', index], mcpConflicts(route, Number(config.workers ?? 1)))),
    ...under(['detectors'], unknownRoutes(entriesOf(config.detectors), routes)),
    ...(config.forward_auth ? under(['routes'], beyondForwardAuth(routes)) : []),
  ];
}

function entriesOf(list: unknown): JsonObject[] {
  return Array.isArray(list) ? list.map((entry) => (isJsonObject(entry) ? entry : {})) : [];
}

function under(prefix: readonly PropertyKey[], problems: Iterable<ConfigProblem>): ConfigProblem[] {
  return [...problems].map((found) => ({ ...found, path: [...prefix, ...found.path] }));
}

function* repeats(entries: readonly JsonObject[], key: string): Iterable<ConfigProblem> {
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
    if (index >= 0)
      yield { path: [at, 'routes', index], problem: 'no route has this id', remedy: 'Use an id from "routes"' };
  }
}

function* issuerConflicts(issuer: JsonObject): Iterable<ConfigProblem> {
  const path = ['trust_material'];
  if (issuer.trust_material !== undefined && (issuer.jwks_uri ?? issuer.jwks_file) !== undefined) {
    yield { path, problem: 'the keys are also given by a JWKS', remedy: 'Keep one of the two' };
  }
  // No other kind would be held to the limits that it sets on each key.
  if (issuer.trust_material !== undefined && String(issuer.accept) !== 'trustplane') {
    yield { path, problem: 'its keys serve TrustPlane passports alone', remedy: 'Use "accept: [trustplane]"' };
  }
  if (issuer.jwks_uri !== undefined && issuer.jwks_file !== undefined) {
    yield { path: ['jwks_file'], problem: 'the keys are also given by "jwks_uri"', remedy: 'Keep one of the two' };
  }
}

function* oauthConflicts(issuers: readonly JsonObject[], routes: readonly JsonObject[]): Iterable<ConfigProblem> {
  const takesOauth = ({ accept }: JsonObject): boolean => Array.isArray(accept) && accept.includes('oauth');
  const first = issuers.find((issuer) => issuer.introspection !== undefined && takesOauth(issuer));
  for (const [index, issuer] of issuers.entries()) {
    if (issuer.introspection === undefined || issuer === first) continue;
    // A ZeroID token names its issuer, so any number of those can be asked.
    if (!takesOauth(issuer) && Array.isArray(issuer.accept) && issuer.accept.includes('zeroid')) continue;
    const problem = takesOauth(issuer)
      ? 'an opaque token does not name its issuer, and an earlier one is already asked about them'
      : 'only "oauth" and "zeroid" tokens are introspected';
    yield { path: ['issuers', index, 'introspection'], problem, remedy: 'Keep it on one issuer that accepts "oauth"' };
  }
  const at = issuers.some(takesOauth) ? -1 : routes.findIndex(takesOauth);
  if (at < 0) return;
  const remedy = 'List the authorization server under "issuers", with "accept: [oauth]"';
  yield { path: ['routes', at, 'accept'], problem: 'no issuer may vouch for "oauth" callers', remedy };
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
  const places = injections.map(placeOf);
  const refs = injections.map(({ credential_ref }) => credential_ref);
  const applyTogether = (a: unknown, b: unknown): boolean => a === undefined || b === undefined || a === b;
  if (refs.some((ref) => ref !== undefined) && Array.isArray(route.accept) && !route.accept.includes('stack')) {
    yield { path: ['inject'], problem: 'only a STACK passport has a "credential_ref"', remedy: 'Remove it' };
  }
  for (const [index, place] of places.entries()) {
    const clashes = places.slice(0, index).some((other, at) => other === place && applyTogether(refs[at], refs[index]));
    if (place !== undefined && clashes) {
      yield { path: ['inject', index], problem: `an earlier entry sets the same ${place}`, remedy: 'Keep one' };
    }
  }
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
  if (mcp === undefined)
    yield { path: ['upstream'], problem: 'only an MCP route runs a program', remedy: 'Add "mcp: {}"' };
  if (inject !== undefined) {
    yield {
      path: ['inject'],
      problem: 'a program gets no HTTP request',
      remedy: 'Put its credentials in "upstream.env"',
    };
  }
  if (
    isJsonObject(upstream.env) &&
    Object.keys(upstream.env).length > 0 &&
    policy === undefined &&
    bundle === undefined
  ) {
    yield { path: ['upstream', 'env'], ...UNGUARDED };
  }
  if (workers > 1) {
    yield { path: ['upstream'], problem: "workers cannot share a program's sessions", remedy: 'Set "workers: 1"' };
  }
}

/** A route with no upstream is served by checks alone, whose answers can only add headers. */
function* beyondForwardAuth(routes: readonly JsonObject[]): Iterable<ConfigProblem> {
  for (const [at, { upstream, inject }] of routes.entries()) {
    for (const [index, entry] of entriesOf(inject).entries()) {
      const kind = ['query', 'signature'].find((key) => key in entry);
      if (kind && upstream === undefined) {
        const remedy = 'Give the route an "upstream" and send it through the proxy listener, or inject a header';
        yield { path: [at, 'inject', index], problem: `forward-auth cannot inject a ${kind}`, remedy };
      }
    }
  }
}

function placeOf({ header, query, basic, client_credentials, jwt, signature }: JsonObject): string | undefined {
  if (signature) return 'header (signature)';
  if (typeof query === 'string') return `query parameter (${query})`;
  const usual = (basic ?? client_credentials ?? jwt) ? 'authorization' : undefined;
  const name = asText(isJsonObject(jwt) ? jwt.header : header) ?? usual;
  return name && `header (${foldFieldName(name.toLowerCase())})`;
}

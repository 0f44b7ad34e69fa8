import { asEddsaKey } from '../../callers/dialects/challenges.js';
import type { RouteConfig } from '../../config/route-schema.js';
import { ALGORITHM_NAMES } from '../../keys/algorithms.js';
import type { CallerKind } from '../../model/caller.js';
import type { JsonObject } from '../../util/json.js';
import type { Gateway } from '../runtime/gateway.js';

export const JWKS_PATH = '/.well-known/jwks.json';
export const AUTHORIZE_PATH = '/.countersign/authorize';
export const PASSPORTS_PATH = '/.countersign/passports';
export const REVOKE_PATH = '/.countersign/revoke';

/** The access mode for each kind of caller, the most demanding first. */
const ACCESS_MODES: readonly (readonly [CallerKind, string])[] = [
  ['aauth-auth', 'auth-token'],
  ['aauth-person', 'person-token'],
  ['aauth-agent', 'agent-token'],
];

/** A route's scopes, and those of its tools. */
export function scopesNamedBy({ scopes, mcp }: RouteConfig): string[] {
  return [...scopes, ...Object.values(mcp?.tool_scopes ?? {}).flat()];
}

/** The scopes that a resource token may ask for. */
export function knownScopes({ config }: Gateway): Set<string> {
  return new Set([...config.routes.flatMap(scopesNamedBy), ...Object.keys(config.aauth.scope_descriptions)]);
}

export function resourceMetadata(gateway: Gateway): JsonObject {
  const { resource, aauth, routes, signature_window: windowMs } = gateway.config;
  const name = aauth.name ?? new URL(resource).host;
  const scopes = [...knownScopes(gateway)];
  const descriptions = new Map(Object.entries(aauth.scope_descriptions));
  const current = {
    issuer: resource,
    name,
    jwks_uri: resource + JWKS_PATH,
    access_mode: ACCESS_MODES.find(([kind]) => routes.some(({ accept }) => accept.includes(kind)))?.[1],
    authorization_endpoint: resource + AUTHORIZE_PATH,
    revocation_endpoint: resource + REVOKE_PATH,
    scope_descriptions: Object.fromEntries(scopes.map((scope) => [scope, descriptions.get(scope) ?? scope])),
    signature_window: Math.floor(windowMs / 1000),
    accept_signature_algs: ALGORITHM_NAMES,
    ...(routes.some(({ signing }) => signing !== 'base') && { additional_signature_components: ['content-digest'] }),
  };
  if (gateway.trust.strict) return current;
  const { authorization_endpoint: endpoint } = current;
  return { ...current, client_name: name, resource, resource_token_endpoint: endpoint, supported_scopes: scopes };
}

export function publishedKeys({ services, trust }: Gateway): JsonObject {
  const keys = services.keyring.published().map((key) => ({ ...key, use: 'sig' }));
  return { keys: trust.strict ? keys : [...keys, ...keys.map(asEddsaKey)] };
}

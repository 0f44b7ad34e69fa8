import { asText, isJsonObject, type JsonObject } from '../util/json.js';
import { type CallerKindConfig, listsKind } from './plugins.js';
import type { ConfigProblem } from './schema-errors.js';
import { isBareName } from './values.js';

const KEY_SOURCES = ['jwks_uri', 'jwks_file', 'trust_material'];

export function* keySourceConflicts(issuer: JsonObject): Iterable<ConfigProblem> {
  const remedy = 'Keep one of the two';
  if (issuer.trust_material !== undefined && (issuer.jwks_uri ?? issuer.jwks_file) !== undefined) {
    yield { path: ['trust_material'], problem: 'the keys are also given by a JWKS', remedy };
  }
  if (issuer.jwks_uri !== undefined && issuer.jwks_file !== undefined) {
    yield { path: ['jwks_file'], problem: 'the keys are also given by "jwks_uri"', remedy };
  }
}

/** Nothing can be discovered from an issuer's name if that is not a URL. */
export function* issuerNameConflicts(issuer: JsonObject, kinds: readonly CallerKindConfig[]): Iterable<ConfigProblem> {
  if (!isBareName(asText(issuer.issuer) ?? '')) return;
  const path = ['issuer'];
  const problem = 'this is not an HTTPS URL';
  const needsNoUrl = (name: unknown): boolean => kinds.some((kind) => kind.name === name && kind.allowsNonUrlIssuer);
  if (!Array.isArray(issuer.accept) || !issuer.accept.every(needsNoUrl)) {
    yield { path, problem, remedy: 'Use https://, or http:// on a loopback address' };
  } else if (KEY_SOURCES.every((key) => issuer[key] === undefined)) {
    yield { path, problem, remedy: 'Say where its keys are, with "jwks_uri" or "jwks_file"' };
  } else if (isJsonObject(issuer.introspection) && issuer.introspection.endpoint === undefined) {
    yield { path, problem, remedy: 'Say where it is asked about tokens, with "introspection.endpoint"' };
  }
}

/** Finds each `introspection` that no accepted kind would use. */
export function* introspectionConflicts(
  issuers: readonly JsonObject[],
  kinds: readonly CallerKindConfig[],
): Iterable<ConfigProblem> {
  const names = kinds.filter(({ usesIntrospection }) => usesIntrospection).map(({ name }) => name);
  for (const [index, issuer] of issuers.entries()) {
    if (issuer.introspection === undefined || names.some((name) => listsKind(issuer, name))) continue;
    const quotedNames = names.toSorted().map((name) => `"${name}"`);
    yield {
      path: [index, 'introspection'],
      problem: `only ${quotedNames.join(' and ')} tokens are introspected`,
      remedy: 'Keep it on one issuer that accepts "oauth"',
    };
  }
}

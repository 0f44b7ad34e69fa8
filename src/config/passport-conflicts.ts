import { asText, isJsonObject, type JsonObject } from '../util/json.js';
import { isBareName } from './passport-schema.js';
import type { ConfigProblem } from './schema-errors.js';

const NEED_NO_URL: readonly unknown[] = ['trustplane', 'actpass', 'stack', 'vane', 'zeroid'];
const KEY_SOURCES = ['jwks_uri', 'jwks_file', 'trust_material'];

/** Nothing can be discovered from a name that is no URL. */
export function* issuerNameConflicts(entry: JsonObject): Iterable<ConfigProblem> {
  if (!isBareName(asText(entry.issuer) ?? '')) return;
  const path = ['issuer'];
  const problem = 'this is not an HTTPS URL';
  if (!Array.isArray(entry.accept) || !entry.accept.every((kind) => NEED_NO_URL.includes(kind))) {
    yield { path, problem, remedy: 'Use https://, or http:// on a loopback address' };
  } else if (KEY_SOURCES.every((key) => entry[key] === undefined)) {
    yield { path, problem, remedy: 'Say where its keys are, with "jwks_uri" or "jwks_file"' };
  } else if (isJsonObject(entry.introspection) && entry.introspection.endpoint === undefined) {
    yield { path, problem, remedy: 'Say where it is asked about tokens, with "introspection.endpoint"' };
  }
}

/** Settings that would be taken without a word and then guard nothing. */
export function* passportConflicts(entry: JsonObject): Iterable<ConfigProblem> {
  for (const kind of ['actpass', 'stack', 'vane', 'zeroid']) {
    if (entry[kind] !== undefined && Array.isArray(entry.accept) && !entry.accept.includes(kind)) {
      yield { path: [kind], problem: `"accept" does not have ${kind}`, remedy: 'Add it there, or remove this' };
    }
  }
  const { vane, zeroid, introspection } = entry;
  const orgs: unknown[] = isJsonObject(vane) && Array.isArray(vane.orgs) ? vane.orgs : [];
  for (const [at, org] of orgs.entries()) {
    if (orgs.length > 1 && isJsonObject(org) && org.keys === undefined) {
      const problem = "any other company's key could sign for this one";
      yield { path: ['vane', 'orgs', at], problem, remedy: 'Name its own under "keys"' };
    }
  }
  if (isJsonObject(zeroid) && zeroid.signals !== undefined) {
    const path = ['zeroid', 'signals'];
    if (introspection === undefined) {
      yield { path, problem: 'signals only have the issuer asked again', remedy: 'Add "introspection"' };
    }
    if (zeroid.account_id === undefined || zeroid.project_id === undefined) {
      yield { path, problem: "a stream is one project's", remedy: 'Add "account_id" and "project_id" beside it' };
    }
  }
}

import { asText, type JsonObject } from '../model/json.js';
import type { Complaint } from './issues.js';
import { isBareName } from './passport-schema.js';

const NEED_NO_URL: readonly unknown[] = ['trustplane', 'actpass', 'stack', 'vane', 'zeroid'];
const KEY_SOURCES = ['jwks_uri', 'jwks_file'];

/** Nothing can be discovered from a name that is no URL. */
export function* issuerNameConflicts(entry: JsonObject): Iterable<Complaint> {
  if (!isBareName(asText(entry.issuer) ?? '')) return;
  const path = ['issuer'];
  const problem = 'this is not an HTTPS URL';
  if (!Array.isArray(entry.accept) || !entry.accept.every((kind) => NEED_NO_URL.includes(kind))) {
    yield { path, problem, remedy: 'Use https://, or http:// on a loopback address' };
  } else if (KEY_SOURCES.every((key) => entry[key] === undefined)) {
    yield { path, problem, remedy: 'Say where its keys are, with "jwks_uri" or "jwks_file"' };
  }
}

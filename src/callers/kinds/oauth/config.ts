import { listsKind, type RawEntries } from '../../../config/plugins.js';
import type { ConfigProblem } from '../../../config/schema-errors.js';
import type { JsonObject } from '../../../util/json.js';

export function* checkConfig({ issuers, routes }: RawEntries): Iterable<ConfigProblem> {
  const acceptsOauth = (entry: JsonObject): boolean => listsKind(entry, 'oauth');
  const introspected = issuers.filter((issuer) => acceptsOauth(issuer) && issuer.introspection !== undefined);
  for (const issuer of introspected.slice(1)) {
    yield {
      path: ['issuers', issuers.indexOf(issuer), 'introspection'],
      problem: 'an opaque token does not name its issuer, and an earlier one is already asked about them',
      remedy: 'Keep it on one issuer that accepts "oauth"',
    };
  }
  if (routes.some(acceptsOauth) && !issuers.some(acceptsOauth)) {
    yield {
      path: ['routes', routes.findIndex(acceptsOauth), 'accept'],
      problem: 'no issuer may vouch for "oauth" callers',
      remedy: 'List the authorization server under "issuers", with "accept: [oauth]"',
    };
  }
}

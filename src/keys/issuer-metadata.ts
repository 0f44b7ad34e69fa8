import { isSecureUrl, parseHttpUrl } from '../config/values.js';
import { type Refusal, refuseSignature } from '../model/refusal.js';
import { type JsonObject, quoted } from '../util/json.js';

/** A URL that an issuer publishes in its metadata. */
export interface MetadataLocation {
  readonly issuer: string;
  /** The metadata URLs to try. The first document that names the issuer and has the member is used. */
  readonly urls: readonly [string, ...string[]];
  readonly member: 'jwks_uri' | 'introspection_endpoint';
  /** Another member in which the document may name its issuer, besides `issuer`. */
  readonly issuerAlias?: string | undefined;
}

export function wellKnownLocation(issuer: string, document: string, issuerAlias?: string): MetadataLocation {
  return { issuer, urls: [`${issuer.replace(/\/$/, '')}/.well-known/${document}`], member: 'jwks_uri', issuerAlias };
}

/** RFC 8414 puts the well-known name before an issuer's path and OpenID Connect after it. Servers mix the two. */
export function oauthMetadataLocation(issuer: string, member: MetadataLocation['member']): MetadataLocation {
  const { origin, pathname } = new URL(issuer);
  const path = pathname.replace(/\/$/, '');
  const before = (name: string): string => `${origin}/.well-known/${name}${path}`;
  const after = (name: string): string => `${origin}${path}/.well-known/${name}`;
  const oauth = 'oauth-authorization-server';
  const openid = 'openid-configuration';
  const mixedForms = path ? [before(openid), after(oauth)] : [];
  return { issuer, member, urls: [before(oauth), after(openid), ...mixedForms] };
}

export function readMetadata(location: MetadataLocation, json: JsonObject, url: string): string | Refusal {
  const { issuer, issuerAlias, member } = location;
  const named = json.issuer ?? (issuerAlias && json[issuerAlias]);
  if (named === undefined) return refuseSignature('issuer_missing', `${url} has no "issuer".`);
  if (named !== issuer) return refuseSignature('issuer_mismatch', `${url} names ${quoted(named)} as its issuer.`);
  const value = json[member];
  const found = typeof value === 'string' ? parseHttpUrl(value) : undefined;
  if (found && isSecureUrl(found)) return found.href;
  return refuseSignature('unknown_key', `${url} has no HTTPS "${member}".`);
}

/** Listing an issuer vouches for its own host, not for every address that its metadata may point to. */
export function isOnIssuersHost(url: string, issuer: string): boolean {
  return new URL(url).hostname === new URL(issuer).hostname;
}

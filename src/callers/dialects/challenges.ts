import { serializeString } from 'structured-headers';
import type { SigningKey } from '../../keys/signing-key.js';
import type { CallerKind } from '../../model/caller.js';
import type { JsonObject } from '../../util/json.js';
import type { Dialect } from './dialect.js';

const EDDSA_READERS: readonly unknown[] = ['aauth-early', 'aauth-dotnet', 'aauth-02'];

/** Older clients accept only `EdDSA` and current ones refuse it, so our key is published under both names. */
export function asEddsaKey(publicJwk: SigningKey['publicJwk']): SigningKey['publicJwk'] {
  return { ...publicJwk, alg: 'EdDSA', kid: `${publicJwk.kid}.eddsa` };
}

export function readsEarlyTokens(dialect: Dialect): boolean {
  return dialect.generation === 'aauth-early';
}

/** The header of a resource token that a caller of this dialect can read. */
export function resourceTokenHeader(dialect: Dialect, key: SigningKey): JsonObject {
  const { alg, kid } = EDDSA_READERS.includes(dialect.generation) ? asEddsaKey(key.publicJwk) : key.publicJwk;
  return { alg, kid, typ: readsEarlyTokens(dialect) ? 'resource+jwt' : 'aa-resource+jwt' };
}

/** Builds the signature challenge for older AAuth generations: a parameter of `Accept-Signature`, and `Agent-Auth`. */
export function olderSignatureRequest(accept: readonly CallerKind[]): { sigkey: string; agentAuth: string } {
  return accept.includes('key') || accept.includes('anonymous')
    ? { sigkey: ';sigkey=jkt', agentAuth: 'httpsig' }
    : { sigkey: ';sigkey=uri', agentAuth: 'httpsig; identity=?1' };
}

export function earlyAuthTokenRequest(resourceToken: string, authServer: string): string {
  return `httpsig; auth-token; resource_token="${resourceToken}"; auth_server=${serializeString(authServer)}`;
}

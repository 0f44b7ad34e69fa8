import { parseHttpUrl } from '../../config/values.js';
import { parseJsonObject } from '../../util/json.js';
import type { AuthRequirements } from '../context.js';
import type { SchemeParams } from '../plugin.js';
import type { Leniency } from './dialect.js';

/** One member of `Signature-Key`, in whichever form it was written. */
export interface KeyMember {
  /** Empty if the member does not start with a token. */
  readonly scheme: string;
  readonly params: SchemeParams;
  readonly leniency?: Leniency;
}

const EARLY_MEMBER = /^([a-z*][a-z0-9_.*-]*)=\(scheme=([a-z0-9-]+)((?: +[a-z][a-z0-9-]*="[ !#-[\]-~]*")*) *\)$/;

/** Reads `sig=(scheme=hwk kty="OKP" …)`, which is no structured field. Undefined if the header is anything else. */
export function readInnerListKey(header: string): [label: string, member: KeyMember] | undefined {
  const [, label, scheme, list = ''] = EARLY_MEMBER.exec(header) ?? [];
  if (label === undefined || scheme === undefined) return undefined;
  const pairs = [...list.matchAll(/([a-z0-9-]+)="([^"]*)"/g)].map(([, name, value]) => [name, value]);
  const params: SchemeParams = Object.fromEntries(pairs);
  if (Object.keys(params).length !== pairs.length) return undefined;
  return [label, { ...(scheme === 'jwks' ? earlyJwks(params) : { scheme, params }), leniency: 'inner-list-key' }];
}

/** The early `jwks` scheme is today's `jwks_uri` when it names a server, and today's `jwks` when it names a file. */
function earlyJwks({ id, jwks: url, kid, 'well-known': document }: SchemeParams): KeyMember {
  // Naming both a server and a file is forbidden. Returning no URL makes the `jwks` scheme refuse the member.
  if (url !== undefined) return { scheme: 'jwks', params: (id ?? document) === undefined ? { url, kid } : {} };
  const namesServer = document !== undefined || parseHttpUrl(String(id))?.pathname === '/';
  return namesServer
    ? { scheme: 'jwks_uri', params: { id, kid, dwk: document ?? 'aauth-agent' } }
    : { scheme: 'jwks', params: { url: id, kid } };
}

/**
 * An early agent may have no token and sign as its server. Its signature is read so that the challenge can say which
 * token to bring.
 */
export function withEarlyAgents(requirements: AuthRequirements): AuthRequirements {
  return requirements.accept.includes('aauth-auth')
    ? { ...requirements, accept: [...requirements.accept, 'signer'] }
    : requirements;
}

/** Unpacks the `jwk` parameter that early .NET agents send with `hwk`. The `jkt` beside it is not trusted. */
export function unpackDotnetHwk(member: KeyMember): KeyMember {
  const { jwk, kty } = member.params;
  if (member.scheme !== 'hwk' || typeof jwk !== 'string' || kty !== undefined) return member;
  const { kid: _label, ...params } = parseJsonObject(Buffer.from(jwk, 'base64url')) ?? {};
  return { scheme: 'hwk', params, leniency: 'dotnet-hwk' };
}

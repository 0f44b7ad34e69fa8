import { Refusal } from '../../../model/refusal.js';
import type { BoundTokens, SignatureKind } from '../../plugin.js';
import { REVOKED_JWT } from '../../signature/jwt-scheme.js';
import type { TokenType } from './claims.js';
import { lumoFormat, lumoIssuerSchema } from './lumoauth.js';
import { readAauthToken, TOKEN_TYPES } from './token.js';

const readBoundToken: BoundTokens['read'] = (jwt, key, trust, leniencies) => {
  const reading = readAauthToken(jwt, trust, leniencies, key.thumbprint);
  return reading instanceof Refusal ? reading : { ...reading, parsed: { key, caller: reading.parsed } };
};

function aauthKind<Name extends TokenType['kind']>(name: Name): SignatureKind<Name> {
  const types = [...TOKEN_TYPES].filter(([, { kind }]) => kind === name).map(([type]) => type);
  return { name, credential: 'signature', boundTokens: { types, read: readBoundToken }, whenRevoked: REVOKED_JWT };
}

/** An unlisted issuer may say who its agent is, but never what a person allowed. */
export const aauthAgent: SignatureKind<'aauth-agent'> = { ...aauthKind('aauth-agent'), issuers: 'public' };

export const aauthPerson: SignatureKind<'aauth-person'> = aauthKind('aauth-person');

export const aauthAuth: SignatureKind<'aauth-auth'> = {
  ...aauthKind('aauth-auth'),
  issuerSchema: lumoIssuerSchema,
  credentialHeaders: () => ['agent-auth'],
  otherFormat: lumoFormat,
};

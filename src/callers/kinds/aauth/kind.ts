import { invalidJwt, type Jwt, typeOf } from '../../../keys/jwt.js';
import type { Caller } from '../../../model/caller.js';
import { Refusal } from '../../../model/refusal.js';
import { asText, quoted } from '../../../util/json.js';
import { andThen } from '../../../util/maybe-promise.js';
import type { Scheme, Signer, Trust } from '../../context.js';
import type { Leniency } from '../../dialects/dialect.js';
import { EARLY_TOKEN_TYPES } from '../../dialects/token-types.js';
import { confirmationKey, type TokenReader, type TokenReading, tokenOf, verifyToken } from '../../tokens/verify.js';
import { PASSPORT_TYPE, readPassport } from '../passport/kind.js';
import { checkClaims, identityIn, type TokenType } from './claims.js';

const required = ['dwk', 'jti', 'iat'];
const GRANT = { required, maxLifetimeSeconds: 3600 };

/** The type alone tells a person token from an auth token, so it is read first and decides everything after. */
const TOKEN_TYPES: ReadonlyMap<unknown, TokenType> = new Map<string, TokenType>([
  ['aa-agent+jwt', { required, kind: 'aauth-agent', documents: ['aauth-agent.json'] }],
  ['aa-person+jwt', { ...GRANT, kind: 'aauth-person', documents: ['aauth-person.json'] }],
  ['aa-auth+jwt', { ...GRANT, kind: 'aauth-auth', documents: ['aauth-person.json', 'aauth-access.json'] }],
  ...EARLY_TOKEN_TYPES,
]);

/** Reads an agent, person or auth token that is bound to the key with this thumbprint. */
export function readAauthToken(
  jwt: Jwt,
  trust: Trust,
  leniencies: Set<Leniency>,
  thumbprint: string,
): TokenReading<Caller> | Refusal {
  const { header, claims } = jwt;
  const type = TOKEN_TYPES.get(typeOf(jwt));
  if (!type) {
    return invalidJwt(`The token's "typ" is ${quoted(header.typ)}, not aa-agent+jwt, aa-person+jwt or aa-auth+jwt.`);
  }
  const { kind, documents, leniency } = type;
  if (leniency) leniencies.add(leniency);
  const document = leniency ? documents[0] : documents.find((name) => name === claims.dwk);
  if (!document) return invalidJwt(`The token's "dwk" must be ${documents.join(' or ')}.`);
  const kid = asText(header.kid);
  if (!kid) return invalidJwt('The token has no "kid" header.');
  const issuer = trust.issuers.forKind(claims.iss, kind);
  if (issuer instanceof Refusal) return issuer;
  const standing = checkClaims(type, claims, issuer, trust) ?? identityIn(type, claims);
  if (standing instanceof Refusal) return standing;

  const namesPerson = kind === 'aauth-auth' && claims.ps !== undefined && claims.sub !== undefined;
  if (kind === 'aauth-auth' && !namesPerson) leniencies.add('auth-token-without-person');
  return {
    meaning: issuer.caller({ ...standing, kind, key: thumbprint, claims }),
    findKey: (recheck) => issuer.findKey(document, kid, recheck),
    ...(namesPerson && { whenRevoked: { 'AAuth-Requirement': 'requirement=person-token' } }),
  };
}

const readBoundToken: TokenReader<Signer> = (jwt, trust, leniencies) => {
  const key = confirmationKey(jwt, leniencies);
  if (key instanceof Refusal) return key;
  if (typeOf(jwt) === PASSPORT_TYPE) return readPassport(jwt, trust, key);
  const reading = readAauthToken(jwt, trust, leniencies, key.thumbprint);
  return reading instanceof Refusal ? reading : { ...reading, meaning: { key, caller: reading.meaning } };
};

/** An issuer's token holds the key that signs. */
export const jwtScheme: Scheme = {
  kinds: ['aauth-agent', 'aauth-person', 'aauth-auth', 'passport'],
  identify(params, context) {
    const token = tokenOf(params);
    if (token instanceof Refusal) return token;
    return andThen(verifyToken(token, readBoundToken, context), (verified) =>
      verified instanceof Refusal ? verified : verified.meaning,
    );
  },
};

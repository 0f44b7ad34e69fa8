import { serializeString } from 'structured-headers';
import { WEB_BOT_AUTH_TAG } from '../callers/kinds/web-bot-auth/kind.js';
import type { SignOptions } from '../httpsig/sign.js';
import { ALGORITHMS } from '../keys/algorithms.js';
import { generateSigningKey, type SigningKey, signJwt } from '../keys/signing-key.js';
import { UsageError } from './terminal.js';

export interface Identity {
  readonly key: SigningKey;
  readonly token?: string | undefined;
  /** The signer's URL. */
  readonly id?: string | undefined;
  readonly dwk?: string | undefined;
  readonly kid?: string | undefined;
}

/** How to sign under one scheme: the options that differ from the defaults, and any headers to add before signing. */
export interface SchemeOptions extends Partial<Pick<SignOptions, 'key' | 'signatureKey' | 'cover' | 'params'>> {
  readonly headers?: readonly string[];
}

type Scheme = (identity: Identity, request: { readonly origin: string; readonly iat: number }) => SchemeOptions;

const LIFETIME_SECONDS = 300;
const DEFAULT_DWK = 'aauth-agent.json';

function requireFlag(value: string | undefined, flag: string): string {
  if (!value || !/^[ -~]+$/.test(value)) throw new UsageError(`This scheme needs ${flag}, in ASCII.`);
  return value;
}

function member(scheme: string, params: Readonly<Record<string, string>>): SchemeOptions {
  return { signatureKey: { scheme, params } };
}

function withoutKid({ publicJwk: { kid: _kid, ...jwk } }: SigningKey): Record<string, string> {
  return jwk;
}

export const CALL_SCHEMES: Readonly<Record<string, Scheme>> = {
  hwk: ({ key }) => member('hwk', withoutKid(key)),
  jwt: ({ token }) => member('jwt', { jwt: requireFlag(token, '--token') }),
  'jkt-jwt': ({ key: durable }, { iat }) => {
    const key = generateSigningKey();
    const iss = `urn:jkt:sha-256:${durable.thumbprint}`;
    const claims = { iss, iat, exp: iat + LIFETIME_SECONDS, cnf: { jwk: withoutKid(key) } };
    const jwt = signJwt(durable, { typ: 'jkt-s256+jwt', kid: undefined, jwk: withoutKid(durable) }, claims);
    return { key, ...member('jkt-jwt', { jwt }) };
  },
  jwks_uri: ({ key, id, dwk = DEFAULT_DWK, kid = key.kid }) =>
    member('jwks_uri', { id: requireFlag(id, '--id'), dwk: requireFlag(dwk, '--dwk'), kid: requireFlag(kid, '--kid') }),
  jwks: ({ key, id, kid = key.kid }) =>
    member('jwks', { url: requireFlag(id, '--id'), kid: requireFlag(kid, '--kid') }),
  'self-jwt': ({ key, id, dwk = DEFAULT_DWK, kid = key.kid }, { origin, iat }) => {
    const claims = { iss: requireFlag(id, '--id'), dwk, aud: origin, iat, exp: iat + LIFETIME_SECONDS };
    return member('self-jwt', { jwt: signJwt(key, { typ: 'JWT', kid }, claims) });
  },
  keyid: ({ key, kid = key.kid }) => {
    const alg = ALGORITHMS[key.alg].httpName;
    return { params: { keyid: requireFlag(kid, '--kid'), ...(alg && { alg }) } };
  },
  'web-bot-auth': ({ key, id }, { iat }) => ({
    headers: ['Signature-Agent', `sig=${serializeString(requireFlag(id, '--id'))}`],
    cover: ['signature-agent'],
    params: { keyid: key.thumbprint, expires: iat + 60, tag: WEB_BOT_AUTH_TAG },
  }),
};

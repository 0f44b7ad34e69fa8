// A signer that shares no code with the gateway, and that will sign anything it is told to.
import { constants, createHash, createPrivateKey, createPublicKey, generateKeyPairSync, sign } from 'node:crypto';

const pss = (saltLength) => ({ padding: constants.RSA_PKCS1_PSS_PADDING, saltLength });
const RECIPES = {
  Ed25519: ['ed25519', {}, null, {}],
  ES256: ['ec', { namedCurve: 'P-256' }, 'sha256', { dsaEncoding: 'ieee-p1363' }],
  ES384: ['ec', { namedCurve: 'P-384' }, 'sha384', { dsaEncoding: 'ieee-p1363' }],
  PS256: ['rsa', { modulusLength: 2048 }, 'sha256', pss(32)],
  PS384: ['rsa', { modulusLength: 2048 }, 'sha384', pss(48)],
  PS512: ['rsa', { modulusLength: 2048 }, 'sha512', pss(64)],
  RS256: ['rsa', { modulusLength: 2048 }, 'sha256', {}],
};

export function makeKey(alg = 'Ed25519', kid = undefined, generation = {}) {
  const [type, usual, hash, options] = RECIPES[alg];
  const pem = generateKeyPairSync(type, { ...usual, ...generation }).privateKey.export({
    type: 'pkcs8',
    format: 'pem',
  });
  const privateKey = createPrivateKey(pem);
  const members = createPublicKey(privateKey).export({ format: 'jwk' });
  const named = { alg, ...(kid && { kid }) };
  const canonical = JSON.stringify(members, Object.keys(members).sort());
  return {
    alg,
    kid,
    privateKey,
    publicJwk: { ...members, ...named },
    privateJwk: { ...privateKey.export({ format: 'jwk' }), ...named },
    thumbprint: createHash('sha256').update(canonical).digest('base64url'),
    sign: (data, overrides = {}) => sign(hash, Buffer.from(data), { key: privateKey, ...options, ...overrides }),
  };
}

export function mintToken(key, header, claims) {
  const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');
  const signed = `${encode({ alg: key.alg, kid: key.kid, ...header })}.${encode(claims)}`;
  return `${signed}.${key.sign(signed).toString('base64url')}`;
}

/** A `Signature-Key` member. Parameters that are undefined are left out. */
export function keyMember(scheme, params) {
  const given = Object.entries(params).filter(([, value]) => value !== undefined);
  return scheme + given.map(([name, value]) => `;${name}="${value}"`).join('');
}

export function digestOf(body, alg = 'sha-256') {
  return `${alg}=:${createHash(alg.replace('-', '')).update(body).digest('base64')}:`;
}

/**
 * A signed request for `gateway.send`, with lower-case header names. It uses `hwk` unless given a `token`, a `member`,
 * or `member: null` for no Signature-Key. It covers all that any level needs unless given `cover`; `values` overrides
 * a component's value, and `params` the signature's parameters.
 */
export function signedRequest(origin, key, options = {}) {
  const { method = 'GET', target = '/', body, token, label = 'sig', values = {}, params = {} } = options;
  const usualMember = token ? keyMember('jwt', { jwt: token }) : keyMember('hwk', { ...key.publicJwk, kid: undefined });
  const { member = usualMember } = options;
  const headers = {
    ...(body !== undefined && { 'content-type': 'application/json', 'content-digest': digestOf(body) }),
    ...(member && { 'signature-key': `${label}=${member}` }),
    ...options.headers,
  };
  const [path, ...rest] = target.split('?');
  const derived = {
    '@method': method,
    '@authority': new URL(origin).host,
    '@path': path,
    '@query': `?${rest.join('?')}`,
  };
  const known = { ...derived, '@target-uri': origin + target, ...headers, ...values };
  const optional = [
    rest.length > 0 && '@query',
    ...['content-type', 'content-digest', 'signature-key'].filter((name) => headers[name]),
  ];
  const { cover = ['@method', '@authority', '@path', ...optional.filter(Boolean)] } = options;
  const idOf = (name) => (name.startsWith('"') ? name : `"${name}"`);
  const parameters = Object.entries({ created: Math.floor(Date.now() / 1000), ...params })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `;${name}=${JSON.stringify(value)}`);
  const input = `(${cover.map(idOf).join(' ')})${parameters.join('')}`;
  const base = [...cover.map((name) => `${idOf(name)}: ${known[name]}`), `"@signature-params": ${input}`].join('\n');
  const signature = key.sign(base).toString('base64');
  return {
    method,
    target,
    body,
    base,
    headers: { ...headers, 'signature-input': `${label}=${input}`, signature: `${label}=:${signature}:` },
  };
}

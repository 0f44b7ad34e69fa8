// Signs with no code of the gateway's, and with libsodium because a run needs half a million signatures.
import { hash, randomUUID } from 'node:crypto';
import sodium from 'sodium-native';

export const RESOURCE = 'https://api.example.com';
export const ISSUER = 'https://agents.example';
export const AGENT_PREFIX = 'aauth:agent-';

const AUTHORITY = new URL(RESOURCE).host;
const nowSeconds = () => Math.floor(Date.now() / 1000);

function makeKey() {
  const publicKey = Buffer.alloc(sodium.crypto_sign_PUBLICKEYBYTES);
  const secretKey = Buffer.alloc(sodium.crypto_sign_SECRETKEYBYTES);
  sodium.crypto_sign_keypair(publicKey, secretKey);
  return {
    jwk: { kty: 'OKP', crv: 'Ed25519', alg: 'Ed25519', x: publicKey.toString('base64url') },
    sign(text, encoding) {
      const signature = Buffer.alloc(sodium.crypto_sign_BYTES);
      sodium.crypto_sign_detached(signature, Buffer.from(text), secretKey);
      return signature.toString(encoding);
    },
  };
}

/** Agents with a key and an agent token each, and the key set of their issuer. */
export function makeAgents(count) {
  const issuerKey = makeKey();
  const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');
  const header = encode({ typ: 'aa-agent+jwt', alg: 'Ed25519', kid: 'issuer' });
  const iat = nowSeconds();
  const common = { iss: ISSUER, dwk: 'aauth-agent.json', iat, exp: iat + 86_400 };
  const agents = Array.from({ length: count }, (_, index) => {
    const key = makeKey();
    const sub = `${AGENT_PREFIX}${index}@${new URL(ISSUER).host}`;
    const signed = `${header}.${encode({ ...common, sub, jti: randomUUID(), cnf: { jwk: key.jwk } })}`;
    return { key, token: `${signed}.${issuerKey.sign(signed, 'base64url')}` };
  });
  return { agents, jwks: { keys: [{ ...issuerKey.jwk, kid: 'issuer' }] } };
}

/** A POST if it has a body. The nonce makes a GET single-use too. */
export function signRequest({ key, token }, path, body) {
  const method = body === undefined ? 'GET' : 'POST';
  const content = body && {
    'content-type': 'application/json',
    'content-digest': `sha-256=:${hash('sha256', body, 'base64')}:`,
  };
  const fields = { ...content, 'signature-key': `sig=jwt;jwt="${token}"` };
  const covered = Object.entries({ '@method': method, '@authority': AUTHORITY, '@path': path, ...fields });
  const input = `(${covered.map(([name]) => `"${name}"`).join(' ')});created=${nowSeconds()};nonce="${randomUUID()}"`;
  const base = [...covered, ['@signature-params', input]].map(([name, value]) => `"${name}": ${value}`).join('\n');
  const signature = { 'signature-input': `sig=${input}`, signature: `sig=:${key.sign(base, 'base64')}:` };
  return {
    method,
    path,
    body,
    headers: { host: AUTHORITY, ...(body && { 'content-length': body.length }), ...fields, ...signature },
  };
}

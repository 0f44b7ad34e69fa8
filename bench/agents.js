// Signs with no code of the gateway's, and with libsodium because a run needs half a million signatures.
import { randomUUID } from 'node:crypto';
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

/** The nonce makes a GET single-use. */
export function signGet({ key, token }, path) {
  const signatureKey = `sig=jwt;jwt="${token}"`;
  const input = `("@method" "@authority" "@path" "signature-key");created=${nowSeconds()};nonce="${randomUUID()}"`;
  const base = [
    '"@method": GET',
    `"@authority": ${AUTHORITY}`,
    `"@path": ${path}`,
    `"signature-key": ${signatureKey}`,
    `"@signature-params": ${input}`,
  ].join('\n');
  const headers = {
    Host: AUTHORITY,
    'Signature-Key': signatureKey,
    'Signature-Input': `sig=${input}`,
    Signature: `sig=:${key.sign(base, 'base64')}:`,
  };
  return { method: 'GET', path, headers };
}

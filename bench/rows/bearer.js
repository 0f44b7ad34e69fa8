import { createPrivateKey, createPublicKey, generateKeyPairSync, randomUUID, sign } from 'node:crypto';
import { AGENT_PREFIX, ISSUER, RESOURCE } from '../agents.js';
import { startGateway } from '../gateway.js';
import { startHaproxy } from '../peers.js';
import { expectStatus } from '../probe.js';
import { ORDERS } from './signed.js';

function makeTokens(count) {
  const key = createPrivateKey(
    generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ type: 'pkcs8', format: 'pem' }),
  );
  const encode = (part) => Buffer.from(JSON.stringify(part)).toString('base64url');
  const iat = Math.floor(Date.now() / 1000);
  const tokens = Array.from({ length: count }, (_, index) => {
    const claims = {
      iss: ISSUER,
      aud: RESOURCE,
      sub: AGENT_PREFIX + index,
      client_id: 'bench',
      jti: randomUUID(),
      iat,
      exp: iat + 3600,
    };
    const signed = `${encode({ typ: 'at+jwt', alg: 'ES256', kid: 'issuer' })}.${encode(claims)}`;
    return `${signed}.${sign('sha256', Buffer.from(signed), { key, dsaEncoding: 'ieee-p1363' }).toString('base64url')}`;
  });
  return { tokens, publicKey: createPublicKey(key) };
}

const get = (token, index) => ({
  method: 'GET',
  path: `/v1/orders/ord_${index}`,
  headers: { Host: new URL(RESOURCE).host, Authorization: `Bearer ${token}` },
});

export const bearer = {
  name: 'bearer',
  work: 'Bearer ES256',
  maxMegabytes: 150,
  async start(rig) {
    const { tokens, publicKey } = makeTokens(1000);
    const jwks = { keys: [{ ...publicKey.export({ format: 'jwk' }), kid: 'issuer', alg: 'ES256' }] };
    const gateway = await startGateway(rig, { jwks, route: { ...ORDERS, accept: ['oauth'] } });
    const haproxy = await startHaproxy(rig, publicKey);
    for (const contender of [gateway, haproxy]) {
      await expectStatus(contender, "another key's token", get(makeTokens(1).tokens[0], 0), 401);
      await expectStatus(contender, 'a sound request', get(tokens[0], 0), 200);
    }
    return {
      request: (index) => get(tokens[index % tokens.length], index),
      gateway,
      peers: [{ ...haproxy, target: 1 }],
    };
  },
};

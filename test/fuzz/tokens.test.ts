import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { makeKey, mintToken } from '../support/signing.js';
import { mutate, seeded } from './mutate.js';
import { openForgetful, RESOURCE, SEED } from './rig.js';

const RUNS = Number(process.env.FUZZ_RUNS ?? 3000);

function originalsOf(signer, { issuer, seconds: iat }) {
  const holder = makeKey('ES256');
  const claims = { iss: issuer.url, sub: 'user-1', aud: RESOURCE, jti: 't-1', iat, exp: iat + 600 };
  const bound = mintToken(signer, { typ: 'at+jwt' }, { ...claims, cnf: { jkt: holder.thumbprint } });
  const ath = createHash('sha256').update(bound).digest('base64url');
  const proof = { jti: 'p-1', htm: 'GET', htu: `${RESOURCE}/orders`, iat, ath };
  return [
    { authorization: `Bearer ${mintToken(signer, { typ: 'at+jwt' }, claims)}` },
    { authorization: `DPoP ${bound}`, dpop: mintToken(holder, { typ: 'dpop+jwt', jwk: holder.publicJwk }, proof) },
  ].map((headers) => ({ method: 'GET', target: '/orders', body: '', lines: Object.entries(headers) }));
}

/** The signed part of each JWT and the bytes of its signature, and for DPoP the method and path too. */
function vouchedFor({ method, target, lines }) {
  const tokens = lines.map(([name, value]) => {
    const [, signed, signature = ''] = /(\S*)\.(\S*)$/.exec(value) ?? [];
    return [name, signed, Buffer.from(signature, 'base64url').toString('hex')];
  });
  return JSON.stringify([tokens, lines.length > 1 && [method, decodeURIComponent(target.split('?')[0])]]);
}

test(
  'no mutation of an access token or a DPoP proof passes, though the gateway has the original in its cache',
  async () => {
    const keys = ['Ed25519', 'ES256', 'RS256'].map((alg) => makeKey(alg, `key-${alg}`));
    const rig = await openForgetful(keys, ['oauth']);
    const originals = keys.flatMap((key) => originalsOf(key, rig));
    for (const original of originals) expect(await rig.judge(original)).toEqual({ reason: 'allowed' });

    const random = seeded(SEED);
    let refused = 0;
    for (let run = 0; run < RUNS; run++) {
      const original = random.pick(originals);
      const mutant = mutate(original, { lines: [] }, random);
      const { reason, extras } = await rig.judge(mutant);
      expect(reason, extras?.cause).not.toBe('gateway.error');
      if (reason === 'allowed') expect(vouchedFor(mutant), JSON.stringify(mutant)).toBe(vouchedFor(original));
      else refused++;
    }
    expect(refused).toBeGreaterThan(RUNS / 2);
    expect(rig.strays).toEqual([]);
    for (const original of originals) expect(await rig.judge(original)).toEqual({ reason: 'allowed' });
  },
  Math.max(60_000, RUNS * 10),
);

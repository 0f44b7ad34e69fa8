import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { ISSUER_KEY, mintPassport, provedRequest } from '../callers/kinds/trustplane/support.js';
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

async function expectNoMutantPasses(rig, originals, vouched) {
  const controls = async () => {
    for (const original of originals) expect(await rig.judge(original)).toEqual({ reason: 'allowed' });
  };
  await controls();
  const random = seeded(SEED);
  let refused = 0;
  for (let run = 0; run < RUNS; run++) {
    const original = random.pick(originals);
    const mutant = mutate(original, { lines: [] }, random);
    const { reason, extras } = await rig.judge(mutant);
    expect(reason, extras?.cause).not.toBe('gateway.error');
    if (reason === 'allowed') expect(vouched(mutant), JSON.stringify(mutant)).toBe(vouched(original));
    else refused++;
  }
  expect(refused).toBeGreaterThan(RUNS / 2);
  expect(rig.strays).toEqual([]);
  await controls();
}

const timeout = Math.max(60_000, RUNS * 10);

test('no mutation of an access token or a DPoP proof passes, though the original is cached', { timeout }, async () => {
  const keys = ['Ed25519', 'ES256', 'RS256'].map((alg) => makeKey(alg, `key-${alg}`));
  const rig = await openForgetful(keys, ['oauth']);
  await expectNoMutantPasses(
    rig,
    keys.flatMap((key) => originalsOf(key, rig)),
    vouchedFor,
  );
});

test('no mutation of a TrustPlane passport, its proof or the request that it proves passes', { timeout }, async () => {
  const rig = await openForgetful([ISSUER_KEY], ['trustplane'], {
    trust_domain: 'example.local',
    jwks_file: 'keys.json',
  });
  const passport = mintPassport({ iss: rig.issuer.url, aud: RESOURCE, iat: rig.seconds });
  const shape = { method: 'POST', target: '/orders?id=7', body: '{"amount":1}' };
  const { headers } = provedRequest(RESOURCE, 'all', passport, shape);
  const proved = ({ method, target, body, lines }) => {
    const [path, query] = target.split(/\?(.*)/);
    const field = (name) => lines.filter(([each]) => each === name);
    const token = vouchedFor({ lines: field('authorization') });
    return JSON.stringify([method, path, [...new URLSearchParams(query)], body, token, field('x-trustplane-nonce')]);
  };
  await expectNoMutantPasses(rig, [{ ...shape, lines: Object.entries(headers) }], proved);
});

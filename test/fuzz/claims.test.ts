import fc from 'fast-check';
import { expect } from 'vitest';
import { makeKey, mintToken, signedRequest } from '../support/signing.js';
import { bent, fuzz, holds } from './properties.js';
import { openForgetful, RESOURCE } from './rig.js';

const key = makeKey('Ed25519', 'agent');

fuzz('odd claims under a good signature never crash the gateway', async () => {
  const { issuer, judge, seconds: iat, strays } = await openForgetful([]);
  const usual = { iss: issuer.url, dwk: 'aauth-person.json', sub: 'p', aud: RESOURCE, ps: issuer.url, jti: 'j' };
  const claims = bent(
    { ...usual, iat, exp: iat + 60, cnf: { jwk: key.publicJwk } },
    'act',
    'scope',
    'agent',
    'mission',
  );
  const types = fc.constantFrom('aa-auth+jwt', 'aa-agent+jwt', 'auth+jwt', 'agent+jwt');
  const headers = types.chain((typ) => bent({ typ }, 'kid', 'alg'));
  const seen = new Set();
  await holds(fc.tuple(headers, claims), async ([header, payload]) => {
    const token = mintToken(issuer.key, header, payload);
    const request = signedRequest(RESOURCE, key, { token, params: { created: iat } });
    const { reason, extras } = await judge({ ...request, lines: Object.entries(request.headers) });
    seen.add(reason);
    expect(reason, extras?.cause).not.toBe('gateway.error');
  });
  expect([...seen]).toContain('allowed');
  expect(strays).toEqual([]);
});

import { createPublicKey } from 'node:crypto';
import fc from 'fast-check';
import { createSigner, createVerifier, httpbis } from 'http-message-signatures';
import { expect, test } from 'vitest';
import { makeKey } from '../support/signing.js';
import { openForgetful, RESOURCE, SEED } from './rig.js';

const numRuns = Number(process.env.FUZZ_RUNS ?? 400);
const NAMES = {
  Ed25519: 'ed25519',
  ES256: 'ecdsa-p256-sha256',
  ES384: 'ecdsa-p384-sha384',
  PS512: 'rsa-pss-sha512',
  RS256: 'rsa-v1_5-sha256',
};

const header = (name, change) => (request) => ({
  ...request,
  headers: { ...request.headers, [name]: change(request.headers[name]) },
});
/** Whether one of these spoils a request depends on what its signature covers. */
const ALTERATIONS = {
  nothing: (request) => request,
  method: (request) => ({ ...request, method: request.method === 'PUT' ? 'GET' : 'PUT' }),
  path: (request) => ({ ...request, url: request.url.replace('?', 'x?') }),
  query: (request) => ({ ...request, url: `${request.url}&z=1` }),
  text: header('x-text', (value) => `${value}x`),
  'another line': header('x-text', (value) => [value, 'x']),
  spacing: header('x-map', (value) => value.replace(', ', ',   ')),
  member: header('x-map', (value) => value.replace('b=', 'b=1')),
  created: header('Signature-Input', (value) => value.replace(/(?<=created=)\d+/, (time) => time - 1)),
  order: header('Signature-Input', (value) => value.replace(/\((\S+) (\S+?)(?=[ )])/, '($2 $1')),
  'input spacing': header('Signature-Input', (value) => value.replace('(', '( ')),
  signature: header('Signature', (value) => value.replace(/(?<==:.{9})./, (letter) => (letter === 'A' ? 'B' : 'A'))),
};

const word = fc.stringMatching(/^([a-zA-Z0-9_~-]|%20|%C3%A9){1,6}$/);
const cases = fc.record({
  alg: fc.constantFrom(...Object.keys(NAMES)),
  method: fc.constantFrom('GET', 'POST', 'PUT', 'DELETE'),
  segments: fc.array(word, { minLength: 1, maxLength: 3 }),
  query: word,
  text: fc.stringMatching(/^[!-~]([ -~]{0,12}[!-~])?$/),
  number: fc.nat(999),
  derived: fc.constantFrom(['@authority', '@path', '@query'], ['@target-uri']),
  optional: fc.shuffledSubarray([
    '@scheme',
    '@request-target',
    'x-text',
    'x-map',
    'x-map;sf',
    'x-map;key="a"',
    'x-text;bs',
  ]),
  alteration: fc.constantFrom(...Object.keys(ALTERATIONS)),
});

test(
  'our verdict is that of http-message-signatures, on what it signed, sound or altered',
  async () => {
    const keys = Object.fromEntries(Object.keys(NAMES).map((alg) => [alg, makeKey(alg, `key-${alg}`)]));
    const { judge, seconds } = await openForgetful(Object.values(keys));
    const counts = { accepted: 0, refused: 0 };
    const agree = async ({ alg, method, segments, query, text, number, derived, optional, alteration }) => {
      const { privateKey, kid } = keys[alg];
      const signed = await httpbis.signMessage(
        {
          key: createSigner(privateKey, NAMES[alg], kid),
          fields: ['@method', ...derived, ...optional],
          params: ['created', 'keyid', 'alg'],
          paramValues: { created: new Date(seconds * 1000) },
        },
        {
          method,
          url: `${RESOURCE}/${segments.join('/')}?q=${query}`,
          headers: { 'x-text': text, 'x-map': `a=${number}, b=${number}` },
        },
      );
      const request = ALTERATIONS[alteration](signed);
      const keyLookup = async () => ({
        algs: [NAMES[alg]],
        verify: createVerifier(createPublicKey(privateKey), NAMES[alg]),
      });
      const theirs = await httpbis.verifyMessage({ keyLookup }, request);
      const lines = Object.entries(request.headers).flatMap(([name, value]) =>
        [value].flat().map((each) => [name, each]),
      );
      const ours = await judge({ method: request.method, target: request.url.slice(RESOURCE.length), lines });
      expect(ours.reason, ours.detail).toBe(theirs ? 'allowed' : 'invalid_signature');
      if (alteration === 'nothing') expect(theirs).toBe(true);
      counts[theirs ? 'accepted' : 'refused']++;
    };
    await fc.assert(fc.asyncProperty(cases, agree), { seed: SEED, numRuns });
    if (process.env.FUZZ_RUNS) console.log(counts);
    expect(Math.min(counts.accepted, counts.refused)).toBeGreaterThan(numRuns / 10);
  },
  Math.max(30_000, numRuns * 50),
);

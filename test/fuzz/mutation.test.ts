import { setImmediate } from 'node:timers/promises';
import { parseDictionary, serializeInnerList } from 'structured-headers';
import { expect, test } from 'vitest';
import { keyMember, makeKey, mintToken, signedRequest } from '../support/signing.js';
import { mutate, seeded } from './mutate.js';
import { openForgetful, RESOURCE, SEED } from './rig.js';

const MUTATIONS = Number(process.env.FUZZ_MUTATIONS ?? 6000);
/** How often each is drawn: the slow ones less. */
const WEIGHTS = { Ed25519: 20, ES256: 4, ES384: 1, PS256: 1, PS384: 1, PS512: 1, RS256: 2 };

function schemesOf(key, { issuer, seconds: iat }) {
  const { kid, thumbprint } = key;
  const times = { iat, exp: iat + 600 };
  const dwk = 'aauth-agent.json';
  const delegation = { iss: `urn:jkt:sha-256:${issuer.key.thumbprint}`, ...times, cnf: { jwk: key.publicJwk } };
  const jktJwt = mintToken(issuer.key, { typ: 'jkt-s256+jwt', jwk: issuer.key.publicJwk }, delegation);
  return {
    hwk: {},
    agent: { token: issuer.agentToken(key, times) },
    auth: { token: issuer.authToken(key, { ...times, aud: RESOURCE }) },
    'jkt-jwt': { member: keyMember('jkt-jwt', { jwt: jktJwt }) },
    jwks_uri: { member: keyMember('jwks_uri', { id: issuer.url, dwk, kid }) },
    jwks: { member: keyMember('jwks', { url: `${issuer.url}/jwks.json`, kid }) },
    'self-jwt': { member: keyMember('self-jwt', { jwt: mintToken(key, {}, { iss: issuer.url, dwk, ...times }) }) },
    keyid: { member: null, params: { keyid: kid } },
    'web-bot-auth': {
      member: null,
      headers: { 'signature-agent': `"${issuer.url}"` },
      params: { keyid: thumbprint, tag: 'web-bot-auth', expires: iat + 60 },
    },
  };
}

const SHAPES = [
  [{ method: 'GET', target: '/orders/7?expand=items&q=a%20b' }, ['@authority', '@path', '@query']],
  [{ method: 'POST', target: '/refunds?dry=0', body: '{"amount":1200,"to":"acct_1"}' }, ['@target-uri']],
];

/** Requests that cover every header they have. */
function originalsOf(key, rig) {
  return Object.entries(schemesOf(key, rig)).flatMap(([scheme, how]) =>
    SHAPES.map(([shape, derived]) => {
      const params = { created: rig.seconds, nonce: 'n-1', ...how.params };
      const options = { ...shape, ...how, params, headers: { 'x-tenant': 'acme', ...how.headers } };
      const names = Object.keys(signedRequest(RESOURCE, key, options).headers);
      const fields = names.filter((name) => name !== 'signature' && name !== 'signature-input');
      const { headers } = signedRequest(RESOURCE, key, { ...options, cover: ['@method', ...derived, ...fields] });
      return { name: `${scheme} ${key.alg}`, body: '', ...shape, fields, lines: Object.entries(headers) };
    }),
  );
}

/** All that the signature vouches for, and its own bytes, read without the gateway's code. */
function covered({ method, target, body, lines, fields }) {
  const field = (name) => lines.flatMap(([each, value]) => (each === name ? [value] : [])).join(', ');
  try {
    const input = serializeInnerList(parseDictionary(field('signature-input')).get('sig'));
    // The compatible profile takes base64url, which Buffer reads too.
    const [, bytes] = [...field('signature').matchAll(/(?:^|,)\s*sig=:([^:]*):/g)].at(-1);
    return JSON.stringify([
      method,
      target,
      body,
      fields.map(field),
      input,
      Buffer.from(bytes, 'base64').toString('hex'),
    ]);
  } catch {
    return 'unreadable';
  }
}

test(
  'no mutation of a signed request crashes the gateway, or passes with a covered part changed',
  async () => {
    const keys = Object.keys(WEIGHTS).map((alg) => makeKey(alg, `key-${alg}`));
    const rig = await openForgetful(keys);
    rig.issuer.documents['/.well-known/http-message-signatures-directory'] = { keys: rig.issuer.keys };
    const byKey = keys.map((key) => originalsOf(key, rig));
    const pool = byKey.flatMap((originals, at) => Array(WEIGHTS[keys[at].alg]).fill(originals).flat());
    let controls = 0;
    const control = async (original) => {
      controls++;
      const { reason, detail } = await rig.judge(original);
      expect(reason, `${original.name}: ${detail}`).toBe('allowed');
    };
    for (const original of byKey.flat()) await control(original);

    const random = seeded(SEED);
    const counts = {};
    const findings = [];
    for (let done = 0; done < MUTATIONS && findings.length < 5; ) {
      const original = random.pick(pool);
      const mutant = mutate(original, random.pick(pool), random);
      if (JSON.stringify(mutant) === JSON.stringify(original)) continue;
      const { reason, extras } = await rig.judge(mutant);
      counts[reason] = (counts[reason] ?? 0) + 1;
      if (reason === 'gateway.error' || (reason === 'allowed' && covered(mutant) !== covered(original))) {
        findings.push({ reason, cause: extras?.cause, original, mutant });
      }
      if (++done % 100 === 0) await Promise.all([control(original), setImmediate()]);
      if (done % 100_000 === 0) process.stderr.write(`${done} mutations: ${JSON.stringify(counts)}\n`);
    }
    if (process.env.FUZZ_MUTATIONS) console.log({ seed: SEED, originals: byKey.flat().length, controls, counts });
    expect(findings).toEqual([]);
    expect(rig.strays).toEqual([]);
    expect(counts['signature.replayed']).toBeUndefined();
    expect(counts.invalid_signature).toBeGreaterThan(MUTATIONS / 4);
  },
  Math.max(60_000, MUTATIONS * 5),
);

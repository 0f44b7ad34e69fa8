import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { publicVectors, ROOT } from '../../../support/files.js';
import { startGateway } from '../../../support/gateway.js';
import { DIRECTORY_PATH, fetcherOf, identityOf, SIGNED_KINDS, STRICT, signatureError, withHeaders } from './support.js';

const conformance = publicVectors('signature-key.json');
const python = publicVectors('aauth-python-requests.json');
const botVectors = ['v1', 'v2'].map((version) =>
  publicVectors(`web-bot-auth/web_bot_auth_architecture_${version}.json`),
);

describe.skipIf(!conformance)('the Signature-Key conformance vectors, under strict', () => {
  const vectors = conformance?.vectors ?? [];
  const leftOut = vectors.filter(({ scheme }) => scheme === 'x509' || scheme === 'cached');
  const offered = vectors.filter((vector) => !leftOut.includes(vector));
  const LISTED = {
    issuers: [
      { issuer: 'https://agent-provider.example', accept: ['aauth-agent'] },
      { issuer: 'https://signer.example', accept: ['signer'] },
      { issuer: 'https://keys.example/signer.jwks', accept: ['signer'] },
    ],
  };

  async function stage({ now, request, signed, documents = [] }, trust) {
    const served = [...conformance.documents, ...documents].filter(({ content_type: type }) => /json/.test(type));
    const fetcher = fetcherOf(Object.fromEntries(served.map(({ url, body }) => [url, JSON.parse(body)])));
    const { origin, pathname, search } = new URL(request.url);
    const config = { ...STRICT, ...trust, resource: origin, routes: [{ path: '/**', accept: SIGNED_KINDS }] };
    const gateway = await startGateway(config, { fetcher, now: now * 1000 });
    return { gateway, message: { ...request, target: pathname + search, headers: { ...request.headers, ...signed } } };
  }

  describe.each([
    ['listed issuers', LISTED],
    ['public discovery', { discovery: 'public' }],
  ])('with %s', (_name, trust) => {
    test.each(offered.map((vector) => [vector.id, vector]))('%s', async (_id, vector) => {
      const { gateway, message } = await stage(vector, trust);
      // Where a vector fixes no code, the fault is in the key.
      const { outcome, error = vector.alg === 'HS256' ? 'unsupported_algorithm' : 'invalid_key' } = vector.expect;
      if (outcome === 'verify') {
        await gateway.allows(message);
        expect(gateway.decisions.at(-1).dialect).toBe('aauth-11');
        await signatureError(gateway, { ...message, target: '/api/other' }, 'invalid_signature');
        return;
      }
      const { headers } = await gateway.refuses(message, 401, error);
      expect(headers['signature-error']).toMatch(new RegExp(`^error=${error}(,|$)`));
      for (const name of vector.expect.required_input_includes ?? []) {
        expect(headers['signature-error']).toMatch(new RegExp(`required_input=\\(.*"${name}"`));
      }
    });
  });

  test.each(leftOut.map((vector) => [vector.id, vector]))('%s is told the schemes to use', async (_id, vector) => {
    const { gateway, message } = await stage(vector, LISTED);
    const { headers } = await gateway.refuses(message, 401, 'unsupported_scheme');
    expect(headers['accept-signature-scheme']).toBe('jwt, jwks_uri, jwks, self-jwt, jkt-jwt, hwk');
  });

  test('the manual gives the count, and names exactly the vectors left out', () => {
    expect([offered.length, vectors.length]).toEqual([54, 58]);
    const manual = readFileSync(join(ROOT, 'docs/clients.md'), 'utf8');
    expect(manual).toContain(`${offered.length} of ${vectors.length}`);
    const rows = manual.split('## Vectors left out')[1].matchAll(/^\| (`[^|]+)\|/gm);
    const named = [...rows].flatMap(([, cell]) => cell.match(/[\w.-]+/g));
    expect(named).toEqual(leftOut.map(({ id }) => id));
  });
});

describe.skipIf(!python)('requests signed by the Python library', () => {
  const SUBJECTS = {
    hwk: /^urn:jkt:sha-256:/,
    'hwk-query': /^urn:jkt:sha-256:/,
    'hwk-p256': /^urn:jkt:sha-256:/,
    'jwks-uri': /^https:\/\/agents\.example$/,
    'agent-token': /^aauth:helper@agents\.example$/,
    'auth-token-body-signed': /^person-1$/,
    'auth-token-body-unsigned': /^person-1$/,
  };

  async function stage(id, { signing, ...config } = {}) {
    const { now, request } = python.vectors.find((vector) => vector.id === id);
    const issuers = [
      { issuer: 'https://agents.example', accept: ['aauth-agent', 'signer'] },
      { issuer: 'https://person.example', accept: ['aauth-auth'] },
    ];
    const gateway = await startGateway(
      { resource: python.resource, issuers, routes: [{ path: '/**', accept: SIGNED_KINDS, signing }], ...config },
      { fetcher: fetcherOf(python.documents), now: now * 1000 },
    );
    const headers = Object.fromEntries(request.headers);
    return { gateway, message: { ...request, headers, body: request.body || undefined } };
  }

  test('are all run here', () => {
    expect(python.vectors.map(({ id }) => id)).toEqual(Object.keys(SUBJECTS));
  });

  test.each(Object.entries(SUBJECTS))('%s verifies, and not for another path', async (id, subject) => {
    const { gateway, message } = await stage(id, { signing: id.endsWith('unsigned') ? 'base' : 'writes' });
    expect(identityOf(await gateway.allows(message)).subject).toMatch(subject);
    expect(gateway.decisions.at(-1).dialect).toBe('aauth-02');
    await signatureError(gateway, { ...message, target: '/other' }, 'invalid_signature');
  });

  test.each(Object.keys(SUBJECTS))('%s is refused under strict', async (id) => {
    const { gateway, message } = await stage(id, STRICT);
    expect(await signatureError(gateway, message, 'invalid_signature')).toContain('base64url');
  });

  test('a write with an unsigned body is told what to cover', async () => {
    const { gateway, message } = await stage('auth-token-body-unsigned');
    expect(await signatureError(gateway, message, 'invalid_input')).toContain('does not cover content-digest');
  });
});

describe.skipIf(botVectors.includes(undefined))('the Web Bot Auth vectors', () => {
  const ORIGIN = 'https://signature-agent.test';
  const cases = botVectors.flatMap((vectors = [], at) =>
    vectors.map((vector) => [`v${at + 1} ${vector.key.kty} ${vector.label}`, vector]),
  );

  test('are eight', () => expect(cases).toHaveLength(8));

  test.each(cases)('%s verifies for one read, and for no write', async (_name, vector) => {
    const { kty, crv, x, n, e, kid } = vector.key;
    const { origin, pathname } = new URL(vector.target_url);
    const accept = ['web-bot-auth'];
    const gateway = await startGateway(
      { resource: origin, issuers: [{ issuer: ORIGIN, accept }], routes: [{ path: '/**', accept }] },
      {
        fetcher: fetcherOf({ [ORIGIN + DIRECTORY_PATH]: { keys: [{ kty, crv, x, n, e, kid }] } }),
        now: vector.created_ms,
      },
    );
    const { signature, signature_input: input, signature_agent: agent } = vector;
    const message = { target: pathname, headers: { signature, 'signature-input': input, 'signature-agent': agent } };

    await signatureError(gateway, { ...message, method: 'POST' }, 'invalid_input');
    const altered = withHeaders(message, { 'signature-input': input.replace('nonce="', 'nonce="A') });
    await signatureError(gateway, altered, 'invalid_signature');
    expect(identityOf(await gateway.allows(message))).toEqual({
      kind: 'web-bot-auth',
      subject: ORIGIN,
      issuer: ORIGIN,
    });
    await gateway.refuses(message, 401, 'signature.replayed');
  });
});

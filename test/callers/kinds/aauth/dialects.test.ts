import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ROOT } from '../../../support/files.js';
import { keyMember, makeKey, mintToken } from '../../../support/signing.js';
import {
  earlyToken,
  identityOf,
  innerList,
  STRICT,
  signatureError,
  startScene,
  withHeaders,
  withoutAlg,
  withSignature,
} from './support.js';

const BARE_QUERY = { target: '/?a=1', values: { '@query': 'a=1' } };

function dotnetHwk(jwk, jkt) {
  return keyMember('hwk', { jkt, jwk: Buffer.from(JSON.stringify(jwk)).toString('base64url') });
}

function signedWith(alg, overrides) {
  return ({ gateway }) => {
    const key = makeKey(alg);
    return gateway.sign({ ...key, sign: (base) => key.sign(base, overrides) });
  };
}

/** Each leniency on its own: the dialect that it marks, the strict profile's code, and a request that needs it. */
const LENIENCIES = [
  [
    'inner-list-key',
    'aauth-early',
    'invalid_key',
    (s) => s.call('/', undefined, { member: innerList('hwk', s.agent.publicJwk) }),
  ],
  [
    'early-token-type',
    'aauth-early',
    'invalid_jwt',
    (s) => s.call('/', s.agentToken({}, { header: { typ: 'agent+jwt' } })),
  ],
  [
    'early-metadata',
    'aauth-early',
    'issuer_missing',
    ({ gateway, issuer }) =>
      gateway.sign(issuer.key, { member: keyMember('jwks_uri', { id: issuer.url, dwk: 'aauth-agent', kid: 'k1' }) }),
  ],
  [
    'dotnet-hwk',
    'aauth-dotnet',
    'invalid_key',
    (s) => s.call('/', undefined, { member: dotnetHwk(s.agent.publicJwk) }),
  ],
  ['eddsa', 'aauth-02', 'unsupported_algorithm', (s) => s.call('/', s.agentToken({}, { header: { alg: 'EdDSA' } }))],
  [
    'key-without-alg',
    'aauth-02',
    'unsupported_algorithm',
    (s) => s.call('/', s.agentToken({ cnf: { jwk: withoutAlg(s.agent) } })),
  ],
  [
    'base64url-signature',
    'aauth-02',
    'invalid_signature',
    ({ gateway, agent }) => {
      // One signature in fifteen is spelt the same in both alphabets.
      for (let nonce = 0; ; nonce++) {
        const request = gateway.sign(agent, { params: { nonce: String(nonce) } });
        const spelt = agent.sign(request.base).toString('base64url');
        if (/[-_]/.test(spelt)) return withSignature(request, spelt);
      }
    },
  ],
  ['der-ecdsa', 'aauth-02', 'invalid_signature', signedWith('ES256', { dsaEncoding: 'der' })],
  ['query-without-mark', 'aauth-10', 'invalid_signature', ({ gateway, agent }) => gateway.sign(agent, BARE_QUERY)],
  [
    'auth-token-without-person',
    'aauth-10',
    'invalid_jwt',
    (s) => s.call('/', s.authToken({ ps: undefined, agent: 'aauth:a@b.example' })),
  ],
  ['pss-salt-length', 'aauth-11', 'invalid_signature', signedWith('PS256', { saltLength: 100 })],
  [
    'whole-signature-agent',
    'aauth-11',
    'invalid_signature',
    ({ gateway, agent }) => {
      const [member, whole] = ['"signature-agent";key="sig"', 'sig="https://bot.example"'];
      const cover = ['@method', '@authority', '@path', 'signature-key', member];
      return gateway.sign(agent, { cover, headers: { 'signature-agent': whole }, values: { [member]: whole } });
    },
  ],
];

describe.each(LENIENCIES)('%s', (leniency, dialect, code, build) => {
  test(`is accepted, and logged as ${dialect}`, async () => {
    const scene = await startScene();
    const request = build(scene);
    await signatureError(scene.gateway, { ...request, target: `/other${request.target}` }, 'invalid_signature');
    await scene.gateway.allows(request);
    expect(scene.gateway.decisions.at(-1)).toMatchObject({ dialect, leniencies: [leniency] });
  });

  test(`is ${code} under strict, also once its token is cached`, async () => {
    const scene = await startScene(STRICT);
    const request = build(scene);
    expect(await signatureError(scene.gateway, request, code)).toContain('strictly');
    await signatureError(scene.gateway, request, code);
  });

  test('is in the manual', () => {
    const row = new RegExp(`^\\| \`${leniency}\` \\|.*\\| \`${dialect}\` \\| \`${code}\` \\|$`, 'm');
    expect(readFileSync(join(ROOT, 'docs/aauth.md'), 'utf8')).toMatch(row);
  });
});

describe('the limits of each leniency', () => {
  test('a key has one identity in every spelling, whatever "jkt" claims', async () => {
    const { gateway, agent } = await startScene();
    const bare = withoutAlg(agent);
    for (const member of [
      keyMember('hwk', bare),
      keyMember('hwk', { ...bare, alg: 'EdDSA' }),
      innerList('hwk', bare),
      dotnetHwk({ ...bare, kid: 'mine' }, makeKey().thumbprint),
    ]) {
      const hit = await gateway.allows(gateway.sign(agent, { member }));
      expect(identityOf(hit).subject).toBe(`urn:jkt:sha-256:${agent.thumbprint}`);
    }
  });

  test.each([
    ['ES256', 200],
    ['ES384', 200],
    ['RS256', 401],
  ])('a missing "alg" is supplied only by a curve: %s gets %i', async (alg, status) => {
    const { gateway } = await startScene();
    const key = makeKey(alg);
    const request = gateway.sign(key, { member: keyMember('hwk', withoutAlg(key)) });
    await (status === 200 ? gateway.allows(request) : signatureError(gateway, request, 'unsupported_algorithm'));
  });

  test('EdDSA names no key but an Ed25519 one', async () => {
    const { gateway } = await startScene();
    const key = makeKey('ES256');
    await signatureError(
      gateway,
      gateway.sign(key, { member: keyMember('hwk', { ...key.publicJwk, alg: 'EdDSA' }) }),
      'invalid_key',
    );
  });

  test('a signature for the query "a=1" does not pass for "?a=1"', async () => {
    const { gateway, call } = await startScene();
    await signatureError(gateway, { ...call('/?a=1'), target: '/??a=1' }, 'invalid_signature');
    await gateway.allows(call('/??a=1'));
  });

  test('the syntax of Signature-Key cannot be changed on the way', async () => {
    const { gateway, agent, call } = await startScene();
    const swapped = withHeaders(call('/'), { 'signature-key': `sig=${innerList('hwk', agent.publicJwk)}` });
    await signatureError(gateway, swapped, 'invalid_signature');
  });

  test('another encoding of a used signature is still a replay', async () => {
    const { gateway } = await startScene();
    const key = makeKey('ES384');
    const request = gateway.sign(key, { method: 'DELETE' });
    await gateway.allows(request);
    const der = key.sign(request.base, { dsaEncoding: 'der' }).toString('base64url');
    await gateway.refuses(withSignature(request, der), 401, 'signature.replayed');
  });

  test('an inner list that repeats a parameter is not read', async () => {
    const { gateway, agent } = await startScene();
    const member = innerList('hwk', agent.publicJwk).replace(')', ` x="${agent.publicJwk.x}")`);
    await signatureError(gateway, gateway.sign(agent, { member }), 'invalid_signature');
  });
});

describe('the first generation', () => {
  test('finds keys by its own documents, and no others', async () => {
    const { gateway, issuer, agent, call } = await startScene();
    const jwks = `${issuer.url}/jwks.json`;
    issuer.documents['/.well-known/aauth-agent'] = { agent: issuer.url, jwks_uri: jwks };
    const withToken = (target, jwt) => call(target, undefined, { label: 'sig1', member: innerList('jwt', { jwt }) });

    const delegate = await gateway.allows(
      withToken('/agent', earlyToken(issuer, 'agent+jwt', agent, { sub: 'delegate-1' })),
    );
    expect(identityOf(delegate)).toEqual({ kind: 'aauth-agent', subject: 'delegate-1', issuer: issuer.url });
    const grant = { aud: gateway.resource, agent: 'https://agent.example', scope: 'orders.read' };
    const granted = await gateway.allows(withToken('/orders', earlyToken(issuer, 'auth+jwt', agent, grant)));
    expect(identityOf(granted)).toMatchObject({ kind: 'aauth-auth', subject: 'https://agent.example' });
    expect(issuer.fetched).toEqual(['/.well-known/aauth-agent', '/jwks.json', '/.well-known/aauth-issuer']);

    const elsewhere = earlyToken(issuer, 'auth+jwt', agent, { ...grant, aud: 'https://other.example' });
    await signatureError(gateway, withToken('/orders', elsewhere), 'invalid_jwt');
  });

  test('is held to the kinds that an issuer may vouch for', async () => {
    const { gateway, issuer, agent, call } = await startScene({ entry: { accept: ['aauth-agent'] } });
    const token = earlyToken(issuer, 'auth+jwt', agent, { aud: gateway.resource, agent: issuer.url });
    await gateway.refuses(call('/granted', token), 401, 'issuer.untrusted');
  });

  test('is refused metadata that names another agent', async () => {
    const { gateway, issuer, agent, call } = await startScene();
    issuer.documents['/.well-known/aauth-agent'] = {
      agent: 'https://other.example',
      jwks_uri: `${issuer.url}/jwks.json`,
    };
    await signatureError(gateway, call('/', earlyToken(issuer, 'agent+jwt', agent, { sub: 'd' })), 'issuer_mismatch');
  });

  test('names its keys by "id" or by "jwks", never both', async () => {
    const { gateway, issuer } = await startScene();
    const [id, url] = [issuer.url, `${issuer.url}/jwks.json`];
    const named = (params) => gateway.sign(issuer.key, { member: innerList('jwks', { ...params, kid: 'k1' }) });
    for (const [params, subject] of [
      [{ id }, id],
      [{ id, 'well-known': 'aauth-agent' }, id],
      [{ id: url }, url],
      [{ jwks: url }, url],
    ]) {
      expect(identityOf(await gateway.allows(named(params)))).toEqual({ kind: 'signer', subject, issuer: id });
    }
    await signatureError(gateway, named({ id, jwks: url }), 'invalid_key');
    await signatureError(gateway, named({ jwks: url, 'well-known': 'aauth-agent' }), 'invalid_key');
  });

  test('has a read with a signed Nonce header used once', async () => {
    const { gateway, agent } = await startScene();
    const cover = ['@method', '@authority', '@path', 'nonce', 'signature-key'];
    const request = gateway.sign(agent, {
      member: innerList('hwk', withoutAlg(agent)),
      headers: { nonce: 'n'.repeat(16) },
      cover,
    });
    await gateway.allows(request);
    await gateway.refuses(request, 401, 'signature.replayed');
  });
});

describe('the log names the dialect of a refused caller', () => {
  test.each([
    ['an expired token', 'expired_jwt', { exp: 1 }],
    ['an unlisted issuer', 'issuer.untrusted', { iss: 'https://other.example' }],
  ])('with %s', async (_name, reason, claims) => {
    const { gateway, issuer, agent, call } = await startScene();
    await gateway.refuses(call('/', earlyToken(issuer, 'agent+jwt', agent, { sub: 'd', ...claims })), 401, reason);
    expect(gateway.decisions[0].dialect).toBe('aauth-early');
  });

  test('with a scheme that the route does not take', async () => {
    const { gateway, agent, call } = await startScene();
    await signatureError(
      gateway,
      call('/agent', undefined, { member: innerList('hwk', agent.publicJwk) }),
      'unsupported_scheme',
    );
    expect(gateway.decisions[0].dialect).toBe('aauth-early');
  });
});

describe('unsafe dialects are refused under compatible', () => {
  test.each(['\n', ''])('a base without @signature-params, ending in %j', async (ending) => {
    const { gateway, agent } = await startScene();
    const undated = { ...agent, sign: (base) => agent.sign(base.replace(/\n"@signature-params".*/, ending)) };
    const request = gateway.sign(undated, { member: innerList('hwk', withoutAlg(agent)) });
    await signatureError(gateway, request, 'invalid_signature');
  });

  test('naming+jwt', async () => {
    const { gateway, issuer, agent } = await startScene();
    const claims = {
      iss: issuer.url,
      iat: gateway.seconds(),
      exp: gateway.seconds() + 60,
      cnf: { jwk: agent.publicJwk },
    };
    const jwt = mintToken(issuer.key, { typ: 'naming+jwt' }, claims);
    const member = keyMember('jkt-jwt', { jkt: agent.thumbprint, jwt });
    expect(await signatureError(gateway, gateway.sign(agent, { member }), 'invalid_jwt')).toContain('jkt-s256+jwt');
  });

  test('jwks_uri with "uri", which is not fetched', async () => {
    const { gateway, issuer } = await startScene();
    const member = keyMember('jwks_uri', { uri: `${issuer.url}/jwks.json`, kid: 'k1' });
    expect(await signatureError(gateway, gateway.sign(issuer.key, { member }), 'invalid_key')).toContain('"dwk"');
    expect(issuer.fetched).toEqual([]);
  });
});

import { createHmac } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { startGateway } from '../../support/gateway.js';
import { startIssuer } from '../../support/servers.js';
import { digestOf, keyMember, makeKey } from '../../support/signing.js';

const key = makeKey();
const BASE = ['@method', '@authority', '@path', 'signature-key'];
const withRoute = (route, config, options) =>
  startGateway({ routes: [{ path: '/**', accept: ['key'], ...route }], ...config }, options);

describe('coverage', () => {
  test.for(BASE)('%s must be covered', async (name) => {
    const gateway = await withRoute();
    const request = gateway.sign(key, { cover: BASE.filter((other) => other !== name) });
    const { json } = await gateway.refuses(request, 401, 'invalid_input');
    expect(json.detail).toContain(`does not cover ${name}.`);
  });

  test('a signature over nothing is told what to cover', async () => {
    const gateway = await withRoute();
    const request = gateway.sign(key, { cover: [], method: 'POST', target: '/?a', body: '{}' });
    const { headers, json } = await gateway.refuses(request, 401, 'invalid_input');
    expect(headers['signature-error']).toBe(
      'error=invalid_input, required_input=("@method" "@authority" "@path" "@query" "content-digest" "signature-key")',
    );
    expect(json.type).toBe('urn:ietf:params:sig-error:invalid_input');
  });

  test.for([
    ['base', 'GET', true],
    ['base', 'POST', true],
    ['writes', 'GET', true],
    ['writes', 'OPTIONS', true],
    ['writes', 'POST', false],
    ['writes', 'DELETE', false],
    ['all', 'GET', false],
  ])('under signing: %s, %s may leave query and body unsigned and be repeated: %s', async ([signing, method, may]) => {
    const gateway = await withRoute({ signing });
    for (const unsigned of [{ target: '/?a=1' }, { body: '{}' }]) {
      const request = gateway.sign(key, { method, cover: BASE, ...unsigned });
      await (may ? gateway.allows(request) : gateway.refuses(request, 401, 'invalid_input'));
    }
    const whole = gateway.sign(key, { method, target: '/?a=1', body: '{}' });
    await gateway.allows(whole);
    await (may ? gateway.allows(whole) : gateway.refuses(whole, 401, 'signature.replayed'));
  });

  test('@target-uri stands for authority, path and query', async () => {
    const gateway = await withRoute({ signing: 'all' });
    const request = gateway.sign(key, { target: '/a?b', cover: ['@method', '@target-uri', 'signature-key'] });
    await gateway.refuses({ ...request, target: '/a?c' }, 401, 'invalid_signature');
    await gateway.allows(request);
  });

  test('sf, key, bs, @query-param and repeated fields work through a socket', async () => {
    const gateway = await withRoute();
    const values = {
      '"d";sf': 'a=1, b=2',
      '"d";key="b"': '2',
      '"d";bs': ':YT0x:, :Yj0y:',
      '"@query-param";name="q"': 'a%20b',
      '@scheme': 'http',
      '@request-target': '/?q=a+b',
    };
    const request = gateway.sign(key, {
      target: '/?q=a+b',
      headers: { d: ['a=1', 'b=2'] },
      values,
      cover: [...BASE, ...Object.keys(values)],
    });
    await gateway.allows(request);
    await gateway.refuses({ ...request, headers: { ...request.headers, d: 'a=1, b=2' } }, 401, 'invalid_signature');
  });

  test('Connection cannot strip a signed header', async () => {
    const gateway = await withRoute();
    const request = gateway.sign(key, { headers: { 'dry-run': 'yes' }, cover: [...BASE, 'dry-run'] });
    await gateway.refuses(
      { ...request, headers: { ...request.headers, connection: 'Dry-Run' } },
      400,
      'request.invalid',
    );
    expect((await gateway.allows(request)).headers['dry-run']).toBe('yes');
  });
});

describe('the authority', () => {
  test.for([
    ['https://API.test:443', 'api.test'],
    ['https://api.test:3000', 'api.test:3000'],
    ['https://[::1]:8443', '[::1]:8443'],
  ])('of %s is %s, whatever the caller says', async ([resource, authority]) => {
    const gateway = await withRoute({}, { resource });
    await gateway.allows(gateway.sign(key, { values: { '@authority': authority } }));
    const headers = { host: 'other.test', 'x-forwarded-host': 'other.test' };
    await gateway.refuses(
      gateway.sign(key, { headers, values: { '@authority': 'other.test' } }),
      401,
      'invalid_signature',
    );
  });
});

describe('time', () => {
  const now = 1_800_000_000_000;
  test.for([
    [{ created: 2 }, undefined],
    [{ created: 30 }, undefined],
    [{ created: -30 }, undefined],
    [{ created: 0, expires: 5 }, undefined],
    [{ created: 31 }, 'clock_skew', /31 s ahead/],
    [{ created: -31 }, 'invalid_signature', /31 s behind/],
    [{ created: -31, expires: 100 }, 'invalid_signature', /31 s behind/],
    [{ created: -5, expires: -1 }, 'invalid_signature', /expired 1 s ago/],
    [{}, 'invalid_signature', /no "created"/],
  ])('with a 30 s window, %j gives %s', async ([offsets, reason, detail]) => {
    const gateway = await withRoute({}, { signature_window: '30s' }, { now });
    const times = Object.entries(offsets).map(([name, offset]) => [name, now / 1000 + offset]);
    const request = gateway.sign(key, { params: { created: undefined, ...Object.fromEntries(times) } });
    if (!reason) await gateway.allows(request);
    else {
      await gateway.refuses(request, 401, reason);
      expect(gateway.decisions[0].detail_reason).toMatch(detail);
    }
  });
});

describe('Content-Digest', () => {
  const body = '{ "a" :\t1 }\n';
  test.for([
    [digestOf(body), undefined],
    [digestOf(body, 'sha-512'), undefined],
    [`md5=:AAAA:, ${digestOf(body)}, ${digestOf(body, 'sha-512')}`, undefined],
    [digestOf('{}'), 'digest.mismatch'],
    [`${digestOf(body)}, ${digestOf('{}', 'sha-512')}`, 'digest.mismatch'],
    [digestOf(body, 'md5'), 'digest.invalid'],
    ['sha-256="text"', 'digest.invalid'],
    ['sha-256=:', 'digest.invalid'],
  ])('%s gives %s', async ([digest, reason]) => {
    const gateway = await withRoute();
    const request = gateway.sign(key, { method: 'POST', body, headers: { 'content-digest': digest } });
    if (reason) await gateway.refuses(request, 401, reason);
    else expect((await gateway.allows(request)).body.toString()).toBe(body);
  });

  test('is checked when nothing signs it, and when the body has been taken away', async () => {
    const gateway = await withRoute({ accept: ['anonymous', 'key'] });
    await gateway.refuses(
      { method: 'POST', body, headers: { 'content-digest': digestOf('{}') } },
      400,
      'digest.mismatch',
    );
    await gateway.refuses({ ...gateway.sign(key, { method: 'POST', body }), body: undefined }, 401, 'digest.mismatch');
  });

  test('one member may be covered, if it is one that is checked', async () => {
    const gateway = await withRoute();
    const covering = (member) => {
      const id = `"content-digest";key="${member}"`;
      const headers = { 'content-digest': `${digestOf(body, 'md5')}, ${digestOf(body)}` };
      const values = { [id]: digestOf(body, member).replace(`${member}=`, '') };
      return gateway.sign(key, { method: 'POST', body, headers, values, cover: [...BASE, id] });
    };
    await gateway.allows(covering('sha-256'));
    await gateway.refuses(covering('md5'), 401, 'invalid_input');
  });
});

describe('keys that are never accepted', () => {
  const identity = Buffer.concat([Buffer.from([1]), Buffer.alloc(31)]);
  const rsa = makeKey('RS256');
  const respelt = key.publicJwk.x.replace(/.$/, (last) => String.fromCharCode(last.charCodeAt(0) + 1));
  test.for([
    [
      'none',
      { ...key, publicJwk: { ...key.publicJwk, alg: 'none' }, sign: () => Buffer.alloc(0) },
      'unsupported_algorithm',
    ],
    [
      'a shared secret',
      {
        publicJwk: { kty: 'oct', k: 'c2VjcmV0', alg: 'HS256' },
        sign: (data) => createHmac('sha256', 'secret').update(data).digest(),
      },
      'unsupported_algorithm',
    ],
    ['RSA of 1024 bits', makeKey('RS256', undefined, { modulusLength: 1024 }), 'invalid_key'],
    ['RSA with exponent 1', { ...rsa, publicJwk: { ...rsa.publicJwk, e: 'AQ' } }, 'invalid_key'],
    ['RSA with a padded exponent', { ...rsa, publicJwk: { ...rsa.publicJwk, e: 'AAEAAQ' } }, 'invalid_key'],
    ['RSA with no algorithm', { ...rsa, publicJwk: { ...rsa.publicJwk, alg: undefined } }, 'unsupported_algorithm'],
    [
      'a small-order point, for which one signature fits every message',
      {
        publicJwk: { ...key.publicJwk, x: identity.toString('base64url') },
        sign: () => Buffer.concat([identity, Buffer.alloc(32)]),
      },
      'invalid_key',
    ],
    ['a second spelling of a key', { ...key, publicJwk: { ...key.publicJwk, x: respelt } }, 'invalid_key'],
    [
      'a point off its curve',
      { ...key, publicJwk: { ...makeKey('ES256').publicJwk, y: key.publicJwk.x } },
      'invalid_key',
    ],
    ['a private key', { ...key, publicJwk: key.privateJwk }, 'invalid_key'],
  ])('%s', async ([, bad, reason]) => {
    const gateway = await withRoute();
    const { headers } = await gateway.refuses(gateway.sign(bad), 401, reason);
    expect(headers['accept-signature-alg']).toBe('Ed25519, ES256, ES384, PS256, PS384, PS512, RS256');
  });
});

describe('several signatures', () => {
  const other = makeKey('ES256');
  const hwk = (signer) => keyMember('hwk', signer.publicJwk);
  const both = (...requests) => {
    const join = (name) => requests.map(({ headers }) => headers[name]).join(', ');
    return {
      ...requests[0],
      headers: { ...requests[0].headers, signature: join('signature'), 'signature-input': join('signature-input') },
    };
  };

  test('the first in Signature-Key names the caller, and dropping one does not make a new request', async () => {
    const gateway = await withRoute();
    const how = { method: 'POST', headers: { 'signature-key': `a=${hwk(key)}, b=${hwk(other)}` } };
    const [a, b] = [gateway.sign(key, { ...how, label: 'a' }), gateway.sign(other, { ...how, label: 'b' })];
    expect((await gateway.allows(both(b, a))).headers['countersign-key']).toBe(key.thumbprint);
    await gateway.refuses(b, 401, 'signature.replayed');
  });

  test("a stranger's signature is left alone", async () => {
    const gateway = await withRoute();
    const headers = { 'signature-key': `new=x509;x5u="https://ca.example", sig=${hwk(key)}` };
    const cdn = gateway.sign(other, { label: 'cdn', member: null, params: { keyid: 'edge' } });
    await gateway.allows(both(gateway.sign(key, { headers }), cdn, gateway.sign(other, { headers, label: 'new' })));
  });

  test('a failing one is not made up for by a weaker one', async () => {
    const issuer = await startIssuer();
    const gateway = await withRoute(
      { accept: ['aauth-agent', 'key'] },
      { issuers: [{ issuer: issuer.url, accept: ['aauth-agent'] }] },
    );
    const headers = { 'signature-key': `a=${hwk(key)}, b=jwt;jwt="${issuer.agentToken(other)}"` };
    const a = gateway.sign(key, { headers, label: 'a' });
    await gateway.refuses(both(a, gateway.sign(key, { headers, label: 'b' })), 401, 'invalid_signature');
    await gateway.allows(both(a, gateway.sign(other, { headers, label: 'b' })));
  });

  test('nine are too many', async () => {
    const gateway = await withRoute();
    const extra = Array.from({ length: 8 }, (_, n) => gateway.sign(other, { label: `s${n}`, member: null }));
    await gateway.refuses(both(gateway.sign(key), ...extra), 401, 'invalid_signature');
  });
});

test.for([
  { signature: undefined },
  { 'signature-input': undefined },
  { signature: 'sig=:AAAA:' },
  { signature: 'sig=token' },
  { signature: 'other=:AAAA:' },
  { 'signature-input': 'sig=(' },
  { 'signature-input': 'sig=1' },
  { 'signature-input': 'sig=();created="now"' },
  { 'signature-key': '' },
  { 'signature-key': 'other=hwk' },
])('a broken signature (%j) does not pass for none on an open route', async (broken) => {
  const gateway = await withRoute({ accept: ['anonymous', 'key'] });
  const request = gateway.sign(key);
  await gateway.refuses({ ...request, headers: { ...request.headers, ...broken } }, 401, 'invalid_signature');
  expect((await gateway.allows({})).headers['countersign-kind']).toBe('anonymous');
});

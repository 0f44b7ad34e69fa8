import { describe, expect, test } from 'vitest';
import { runCli } from '../../../support/cli.js';
import { keyMember } from '../../../support/signing.js';
import { innerList, STRICT, signatureError, startScene, withHeaders } from './support.js';

const NOW = 1_800_000_000;

describe('the detail of a refusal says what to mend', () => {
  const signed = (how) => (scene) => scene.call('/', undefined, how);
  const withToken = (claims, header) => (scene) =>
    scene.call('/', scene.agentToken({ iat: NOW, ...claims }, { header }));

  test.each([
    ['invalid_input', 'does not cover @path, signature-key.', signed({ cover: ['@method', '@authority'] })],
    [
      'invalid_signature',
      '"created" is 95 s behind our clock; 60 s are allowed',
      signed({ params: { created: NOW - 95 } }),
    ],
    [
      'clock_skew',
      '"created" is 300 s ahead of our clock; 60 s are allowed',
      signed({ params: { created: NOW + 300 } }),
    ],
    ['invalid_signature', 'no "created"', signed({ params: { created: undefined } })],
    ['invalid_signature', 'expired 7 s ago', signed({ params: { expires: NOW - 7 } })],
    ['invalid_signature', 'countersign explain', signed({ values: { '@authority': 'localhost' } })],
    ['invalid_signature', 'The Signature header is missing', (s) => withHeaders(s.call('/'), { signature: undefined })],
    [
      'invalid_signature',
      '"content-type", which is missing',
      (s) => withHeaders(s.call('/', undefined, { body: '{}', method: 'PUT' }), { 'content-type': undefined }),
    ],
    ['unsupported_scheme', '"x509" is not taken here. Taken: jwt, ', signed({ member: 'x509' })],
    [
      'unsupported_algorithm',
      'Use one of: Ed25519, ES256',
      signed({ member: keyMember('hwk', { kty: 'OKP', alg: 'Ed448' }) }),
    ],
    ['invalid_key', 'no "x"', signed({ member: keyMember('hwk', { kty: 'OKP', crv: 'Ed25519', alg: 'Ed25519' }) })],
    ['expired_jwt', 'expired 12 s ago', withToken({ exp: NOW - 12 })],
    ['clock_skew', '"iat" is 90 s ahead of our clock', withToken({ iat: NOW + 90 })],
    ['invalid_jwt', '"typ" is "JWT", not aa-agent+jwt', withToken({}, { typ: 'JWT' })],
    ['invalid_jwt', '"dwk" must be aauth-agent.json', withToken({ dwk: undefined })],
    ['unknown_key', 'no key named "k9"', withToken({}, { kid: 'k9' })],
  ])('%s: %s', async (code, detail, build) => {
    const scene = await startScene(STRICT, { now: NOW * 1000 });
    expect(await signatureError(scene.gateway, build(scene), code)).toContain(detail);
  });
});

describe('countersign explain', () => {
  async function explain(gateway, { method, target, headers }) {
    const lines = [`${method} ${target} HTTP/1.1`, ...Object.entries(headers).map((field) => field.join(': '))];
    const { stdout } = await runCli(['explain', '-', '--config', gateway.configFile], {
      input: `${lines.join('\r\n')}\r\n\r\n`,
    });
    return stdout.replace(/^ +/gm, '');
  }

  test('shows the base that we built for a request signed over another', async () => {
    const { gateway, agent } = await startScene({}, { now: NOW * 1000 });
    const how = { target: '/a?b=c', member: innerList('hwk', agent.publicJwk) };
    const refused = gateway.sign(agent, { ...how, values: { '@authority': 'localhost' } });
    await signatureError(gateway, refused, 'invalid_signature');

    const output = await explain(gateway, refused);
    expect(output).toContain(gateway.sign(agent, how).base);
    expect(output).toContain('dialect aauth-early, inner-list-key');
    expect(output).toContain('refuse: 401 invalid_signature');
  });
});

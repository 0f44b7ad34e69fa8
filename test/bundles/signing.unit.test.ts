import { verify } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { bundleSchema } from '../../src/bundles/schema.js';
import { addBundleCommands } from '../../src/cli/bundle.js';
import { faultsOf, run, SAVED_AS } from '../policy/support.js';
import { folderWith, ROOT } from '../support/files.js';
import { bundleWith, jcs, KEYS, newKeys, routeWith, setUp, signed, sourceWith } from './support.js';

const bundle = (...words) => run(addBundleCommands, 'bundle', ...words);

function verifyCommand(content, publicKey = KEYS.publicKey) {
  const dir = folderWith({ 'b.json': content, key: publicKey });
  return bundle('verify', join(dir, 'b.json'), '--public-key', join(dir, 'key'));
}

describe('verifying', () => {
  const good = signed(bundleWith({ contract_metadata: { note: 'é 😀 \u2028 "\\/', ratio: 1e-7 } }));
  const withValue = (value) => ({ ...good, signature: { ...good.signature, value } });

  test("a third party's signature holds, however the JSON is laid out", async () => {
    const escaped = JSON.stringify(good).replace(
      /[^ -~]/g,
      (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
    );
    const layouts = [jcs(good), escaped, JSON.stringify(good, null, '\t')];
    const saved = Object.values(SAVED_AS).map((save) => save(JSON.stringify(good, null, 2)));
    const { out } = await verifyCommand(good);
    expect(out).toContain('The signature is valid');
    for (const content of [...layouts, ...saved]) expect((await verifyCommand(content)).out).toBe(out);
  });

  test('the version is the only content that is required', async () => {
    expect((await verifyCommand(signed({ version: 'trustplane-bundle-v1' }))).out).toContain('valid');
  });

  /** Adding the group's order to S gives a signature that a lax verifier also accepts. */
  function malleated(value) {
    const bytes = Buffer.from(value, 'base64url');
    const order = 2n ** 252n + 27742317777372353535851937790883648493n;
    const s = BigInt(`0x${Buffer.from(bytes.subarray(32)).reverse().toString('hex')}`) + order;
    Buffer.from(s.toString(16).padStart(64, '0'), 'hex').reverse().copy(bytes, 32);
    return bytes.toString('base64url');
  }

  test.each([
    ['no signature', bundleWith(), 'signature'],
    ['no object', '[]', 'signature'],
    ['the unsigned skeleton', { ...good, signature: { format: 'unsigned-skeleton', value: '' } }, 'signature'],
    ['another format', { ...good, signature: { ...good.signature, format: 'jws' } }, 'signature.format'],
    ['alg none', { ...good, signed_by: { alg: 'none' } }, 'signed_by.alg'],
    ['a padded signature', withValue(`${good.signature.value}==`), 'signature.value'],
    ['a malleated signature', withValue(malleated(good.signature.value)), 'signature.value'],
    ['altered content', { ...good, default_max_staleness_seconds: 61 }, 'signature.value'],
    ['altered and invalid content', { ...good, extra: 1 }, 'signature.value'],
    ['an altered signer', { ...good, signed_by: { alg: 'Ed25519', kid: 'x' } }, 'signature.value'],
    ['an addition to the signature', { ...good, signature: { ...good.signature, x: 1 } }, 'signature.value'],
    ['an added __proto__', `{"__proto__":{},${jcs(good).slice(1)}`, 'signature.value'],
    ['a key given twice', `{"route_groups":[],${jcs(good).slice(1)}`, ''],
    ['another signer', signed(bundleWith(), newKeys().privateKey), 'signature.value'],
  ])('a bundle with %s is refused', async (_name, content, key) => {
    expect(await faultsOf(() => verifyCommand(content))).toMatchObject([{ key }]);
  });

  const ROUTE = 'route_groups[0].routes[0]';
  const withSource = (source) => bundleWith({}, [routeWith({ allowed_sources: [sourceWith(source)] })]);

  test.each([
    ['version', bundleWith({ version: 'trustplane-bundle-v2' })],
    ['expires_at', bundleWith({ expires_at: '2020-01-01T00:00:00Z' })],
    ['expires_at', bundleWith({ expires_at: '2100-01-01' })],
    ['expires_at', bundleWith({ expires_at: 1_700_000_000_000 })],
    ['revocations[0]', bundleWith({ revocations: [{ subject: 'a' }] })],
    ['revocations[0]', bundleWith({ revocations: [{ issuer: 'i', subject: 'a', jti: 'b' }] })],
    ['revocations[0].key', bundleWith({ revocations: [{ key: 'urn:jkt:sha-256:a' }] })],
    ['revocation_feed.url', bundleWith({ revocation_feed: { url: 'https://feed.example' } })],
    ['context_policy.required_region', bundleWith({ context_policy: { required_region: 'eu' } })],
    ['policy.rules[0].decision', bundleWith({ policy: { id: 'p', rules: [{ decision: 'yes' }] } })],
    [`${ROUTE}.required_key_binding`, bundleWith({}, [routeWith({ required_key_binding: 'tpm' })])],
    [`${ROUTE}.allowed_sources[0].cidr`, withSource({ cidr: '10.0.0.0/8' })],
    [`${ROUTE}.allowed_sources[0]`, withSource({ subject_prefix: undefined })],
    [`${ROUTE}.allowed_sources[0]`, withSource({ subject_exact: 'a' })],
    [
      'route_groups[0].routes[1].path_template',
      bundleWith({}, [routeWith({ path_template: '/{a}' }), routeWith({ path_template: '/{b}' })]),
    ],
  ])('a signed bundle is refused for its %s (%#)', async (key, content) => {
    expect(await faultsOf(() => verifyCommand(signed(content)))).toMatchObject([{ key }]);
  });

  test.each([
    ['Ed25519', newKeys('ec', { namedCurve: 'P-256' }).publicKey],
    ['private', KEYS.privateKey],
  ])('a wrong kind of key is refused (%s)', async (word, key) => {
    expect(await faultsOf(() => verifyCommand(good, key))).toMatchObject([{ problem: expect.stringContaining(word) }]);
  });
});

describe('building and signing', () => {
  test('give a bundle, with its policy file inlined, that node:crypto verifies', async () => {
    const policy = { id: 'p', rules: [{ decision: 'allow' }] };
    const dir = folderWith({
      's.yaml': bundleWith({ version: undefined, policy: 'p.yaml' }),
      'p.yaml': policy,
      key: KEYS.privateKey,
    });
    const out = join(dir, 'out/b.json');
    await bundle('build', join(dir, 's.yaml'), '--out', out);
    expect(await faultsOf(() => verifyCommand(readFileSync(out)))).toMatchObject([{ key: 'signature' }]);
    await bundle('sign', out, '--key', join(dir, 'key'), '--issuer', 'ops', '--out', out);

    const { signature, ...content } = JSON.parse(readFileSync(out, 'utf8'));
    const bytes = Buffer.from(jcs({ ...content, signature: { format: 'countersign-jcs-v1' } }));
    expect(verify(null, bytes, KEYS.publicKey, Buffer.from(signature.value, 'base64url'))).toBe(true);
    expect(content).toMatchObject({ policy, signed_by: { alg: 'Ed25519', issuer: 'ops' } });
    expect(readdirSync(join(dir, 'out'))).toEqual(['b.json']);
  });

  test('warn about routes that could admit nobody, apart from the output', async () => {
    const dir = folderWith({ 's.yaml': bundleWith({ default_freshness_class: 'offline' }) });
    const { out, err } = await bundle('build', join(dir, 's.yaml'));
    expect(JSON.parse(out).kind).toBe('policy_runtime_bundle');
    expect(err).toContain('orders denies every request');
  });

  test('name the file and line of a fault, and leave the old output alone', async () => {
    const dir = folderWith({ 's.yaml': 'policy: p.yaml', 'p.yaml': 'id: p\ndefault: maybe', 'b.json': 'old' });
    const build = (out) => faultsOf(() => bundle('build', join(dir, 's.yaml'), '--out', join(dir, out)));
    expect(await build('b.json')).toMatchObject([{ file: join(dir, 'p.yaml'), line: 2 }]);
    expect(readFileSync(join(dir, 'b.json'), 'utf8')).toBe('old');
    writeFileSync(join(dir, 'p.yaml'), 'id: p');
    expect(await build('b.json/under-a-file')).toMatchObject([{ problem: expect.stringContaining('written') }]);
  });
});

test('the example is built from its source, and serves at any age', async () => {
  const example = (name) => join(ROOT, 'bundles', name);
  const contentOf = (json) => ({ ...JSON.parse(json), signed_by: undefined, signature: undefined });
  const built = await bundle('build', example('orders.source.yaml'));
  expect(contentOf(readFileSync(example('orders.json'), 'utf8'))).toEqual(contentOf(built.out));

  const world = await setUp({ inMemory: true });
  world.now += 20 * 365 * 86_400_000;
  const source = await world.open({ source: example('orders.json'), public_key: example('orders.pub.jwk') });
  const support = {
    issuer: 'https://agents.example',
    trustDomain: 'agents.example',
    subject: 'aauth:support-1@agents.example',
  };
  expect(world.judge(source, support, '/v1/orders/7').routeId).toBe('orders.get');
  expect(world.judge(source, support, '/v1/orders/export').reason).toBe('source_subject_mismatch');
});

test('bundles have a JSON Schema', () => {
  expect(z.toJSONSchema(bundleSchema, { io: 'input' }).required).toEqual(['version']);
});

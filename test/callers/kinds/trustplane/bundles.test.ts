import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { bundleWith, KEYS, newKeys, routeWith, signed } from '../../../bundles/support.js';
import { runCli } from '../../../support/cli.js';
import { folderWith } from '../../../support/files.js';
import { startIssuer } from '../../../support/servers.js';
import { makeKey } from '../../../support/signing.js';
import { ISSUER, ISSUER_KEY, SUBJECT, startTrustplane } from './support.js';

const source = (rest) => ({ issuer: ISSUER, trust_domain: 'example.local', subject_exact: SUBJECT, ...rest });
const at = (name, rest, terms) =>
  routeWith({ route_id: name, path_template: `/${name}`, allowed_sources: [source(terms)], ...rest });

const ROUTES = [
  at('plain'),
  at('own', { audience: 'own-api' }),
  at('issuer', {}, { issuer: 'https://other.example' }),
  at('domain', {}, { trust_domain: 'other.local' }),
  at('subject', {}, { subject_exact: 'another' }),
  at('kms', { required_key_binding: 'remote_kms' }),
  at('hardware', { required_key_binding: 'hardware_local' }),
  at('provenance', {}, { provenance_policy: { profile: 'spire' } }),
  at('context', {}, { context_policy: { required_purpose: 'read' } }),
  at('realtime', { freshness_class: 'realtime' }),
  at('someday', { freshness_class: 'someday' }),
];
const bundle = (rest) =>
  signed(
    bundleWith({
      apis: [{ api_id: 'orders', audience: 'orders-api' }],
      route_groups: [{ api_id: 'orders', routes: ROUTES }],
      ...rest,
    }),
  );

async function startBundled({ issuer, files, entry } = {}) {
  const gateway = await startTrustplane({
    issuer,
    route: { bundle: 'b' },
    routes: [{ id: 'free', path: '/free', accept: ['trustplane'] }],
    config: { bundles: [{ id: 'b', source: 'bundle.json', public_key: 'key.pem', ...entry }] },
    files: { 'bundle.json': bundle(), 'key.pem': KEYS.publicKey, ...files },
  });
  gateway.call = (name, claims, how = {}) => {
    const passport = gateway.passport({ ...(name !== 'free' && { aud: 'orders-api' }), ...claims }, how);
    return gateway.prove(passport, { target: `/${name}`, routeId: name, proofKey: how.proofKey ?? how.signer });
  };
  return gateway;
}

const claiming = (key_binding) => ({ cnf: { key_binding } });

test("the audience is the bundle route's, else its API's, and the route id is the bundle's", async () => {
  const gateway = await startBundled();
  await gateway.allows(gateway.call('plain'));
  await gateway.allows(gateway.call('own', { aud: 'own-api' }));
  await gateway.denies(gateway.call('own'), 403, 'trustplane.wrong_audience');
  await gateway.denies(gateway.call('plain', { aud: gateway.resource }), 403, 'trustplane.wrong_audience');
  const byOurId = gateway.prove(gateway.passport({ aud: 'orders-api' }), { target: '/plain' });
  await gateway.denies(byOurId, 401, 'request_binding_mismatch');
});

test.each([
  ['nowhere', {}, 403, 'bundle_route_missing'],
  ['issuer', {}, 403, 'source_issuer_mismatch'],
  ['domain', {}, 403, 'source_trust_domain_mismatch'],
  ['subject', {}, 403, 'source_subject_mismatch'],
  ['kms', {}, 403, 'insufficient_key_binding'],
  ['provenance', {}, 403, 'missing_provenance'],
  ['provenance', { provenance: { profile: 'other' } }, 403, 'provenance_mismatch'],
  ['context', {}, 403, 'missing_context'],
  ['context', { ctx: { values: { purpose: 'write' } } }, 403, 'context_mismatch'],
  ['realtime', {}, 503, 'stale_bundle_fail_closed'],
  ['someday', {}, 503, 'bundle_freshness_unknown'],
])('/%s with %j is %i %s, and spends nothing', async (name, claims, status, reason) => {
  const gateway = await startBundled();
  gateway.clock.offset = 6000;
  await gateway.denies(gateway.call(name, { jti: 'j1', ...claims }), status, reason);
  await gateway.allows(gateway.call('plain', { jti: 'j1' }));
});

test('with no bundle yet it is bundle_policy_missing, and spends nothing', async () => {
  const gateway = await startBundled({ entry: { source: `${(await startIssuer()).url}/absent` } });
  await gateway.denies(gateway.call('plain', { jti: 'j1' }), 503, 'bundle_policy_missing');
  await gateway.allows(gateway.call('free', { jti: 'j1' }));
});

test("a claimed key binding counts only up to its issuer's ceiling", async () => {
  const usual = await startBundled();
  await usual.denies(usual.call('kms', {}, claiming('attested_workload')), 403, 'insufficient_key_binding');
  const raised = await startBundled({ issuer: { max_key_binding: 'remote_kms' } });
  await raised.allows(raised.call('kms', {}, claiming('attested_workload')));
  await raised.denies(raised.call('hardware', {}, claiming('attested_workload')), 403, 'insufficient_key_binding');
});

test("revoking an issuer's key ends its passports, whatever proof key they name", async () => {
  const gateway = await startBundled({
    files: { 'bundle.json': bundle({ revocations: [{ key: ISSUER_KEY.thumbprint }] }) },
  });
  await gateway.denies(gateway.call('plain', {}, { proofKey: makeKey() }), 403, 'bundle.revoked');
});

describe('trust material', () => {
  const broker = makeKey('Ed25519', 'broker');
  const entryOf = ({ kid, publicJwk }, rest) => ({ issuer: ISSUER, kid, public_key_b64url: publicJwk.x, ...rest });
  const material = (rest) => ({
    version: 'countersign-trust-material-v1',
    sequence: 2,
    expires_at: Math.floor(Date.now() / 1000) + 3600,
    keys: [entryOf(ISSUER_KEY), entryOf(broker, { max_key_binding: 'attested_workload' })],
    ...rest,
  });
  const trust_material = { source: 'trust.json', public_key: 'key.pem', poll: '10ms' };
  const startWith = (content, issuer) =>
    startBundled({
      issuer: { jwks_file: undefined, trust_material, max_key_binding: 'remote_kms', ...issuer },
      files: { 'trust.json': content },
    });
  const publish = ({ dir }, content) => {
    writeFileSync(join(dir, 'next.json'), JSON.stringify(content));
    renameSync(join(dir, 'next.json'), join(dir, 'trust.json'));
  };

  test("a key's own ceiling holds, under its issuer's", async () => {
    const gateway = await startWith(signed(material()));
    const strong = claiming('attested_workload');
    await gateway.allows(gateway.call('plain'));
    await gateway.denies(gateway.call('kms', {}, strong), 403, 'insufficient_key_binding');
    await gateway.allows(gateway.call('kms', {}, { ...strong, signer: broker }));
    await gateway.denies(gateway.call('hardware', {}, { ...strong, signer: broker }), 403, 'insufficient_key_binding');
  });

  test('a key serves its own issuer and subjects alone', async () => {
    const foreign = makeKey('Ed25519', 'foreign');
    const keys = [
      entryOf(ISSUER_KEY, { subject_exact: SUBJECT }),
      entryOf(broker, { subject_prefix: 'spiffe://a/' }),
      entryOf(foreign, { issuer: 'https://other.example' }),
    ];
    const gateway = await startWith(signed(material({ keys })));
    await gateway.allows(gateway.call('free'));
    await gateway.allows(gateway.call('free', { sub: 'spiffe://a/b' }, { signer: broker }));
    await gateway.denies(gateway.call('free', { sub: `${SUBJECT}2` }), 401, 'issuer.untrusted');
    await gateway.denies(gateway.call('free', {}, { signer: broker }), 401, 'issuer.untrusted');
    await gateway.denies(gateway.call('free', {}, { signer: foreign }), 401, 'trustplane.unknown_key');
    const forged = gateway.call('free', {}, { signer: foreign, header: { kid: ISSUER_KEY.kid } });
    await gateway.denies(forged, 401, 'trustplane.invalid_passport');
  });

  test('a removed key stays removed, across a restart too', async () => {
    const gateway = await startWith(signed(material()));
    publish(gateway, signed(material({ sequence: 3, keys: [entryOf(broker)] })));
    await expect.poll(() => gateway.notices.some(({ sequence }) => sequence === 3), { timeout: 20_000 }).toBe(true);
    publish(gateway, signed(material()));
    await expect.poll(() => JSON.stringify(gateway.notices), { timeout: 20_000 }).toContain('rollback');
    await gateway.denies(gateway.call('free'), 401, 'trustplane.unknown_key');
    await expect(gateway.restart()).rejects.toThrow('rollback');
  });

  test('once expired, or before it arrives, nobody is vouched for', async () => {
    const gateway = await startWith(signed(material()));
    gateway.clock.offset = 3_600_000;
    await gateway.denies(gateway.call('free'), 503, 'keys.unavailable');
    const absent = { ...trust_material, source: `${(await startIssuer()).url}/absent` };
    const waiting = await startWith({}, { trust_material: absent });
    await waiting.denies(waiting.call('free'), 503, 'keys.unavailable');
  });

  test.each([
    ['is not signed', material()],
    ['another key signed it', signed(material(), newKeys().privateKey)],
    ['changed after it was signed', { ...signed(material()), sequence: 9 }],
    ['has expired', signed(material({ expires_at: 1 }))],
    ['expires_at', signed(material({ expires_at: undefined }))],
    ['sequence', signed(material({ sequence: undefined }))],
    ['countersign-trust-material-v1', bundle()],
    ['an earlier key of this issuer', signed(material({ keys: [entryOf(broker), entryOf(broker)] }))],
    ['not an Ed25519 public key', signed(material({ keys: [entryOf(broker, { public_key_b64url: 'A'.repeat(43) })] }))],
    ['also given by a JWKS', signed(material()), { jwks_file: 'trustplane-keys.json' }],
    ['TrustPlane passports alone', signed(material()), { accept: ['trustplane', 'oauth'] }],
    ['not an HTTPS URL', {}, { trust_material: { ...trust_material, source: 'ftp://127.0.0.1/trust.json' } }],
  ])('the gateway does not start, saying "%s"', async (problem, content, issuer = {}) => {
    await expect(startWith(content, issuer)).rejects.toThrow(problem);
  });

  test('the bundle commands build, sign and verify it', async () => {
    const cwd = folderWith({ 'source.yaml': material(), 'private.pem': KEYS.privateKey, 'key.pem': KEYS.publicKey });
    const run = (line) => runCli(['bundle', ...line.split(' ')], { cwd });
    expect(await run('build source.yaml --out unsigned.json')).toMatchObject({ code: 0, stderr: '' });
    const { stdout } = await run('sign unsigned.json --key private.pem');
    writeFileSync(join(cwd, 'trust.json'), stdout);
    expect((await run('verify trust.json --public-key key.pem')).stdout).toMatch(/valid[\s\S]*keys +2\n/);
    const gateway = await startWith(stdout);
    await gateway.allows(gateway.call('free'));
  });
});

import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { folderWith, ROOT } from '../support/files.js';
import { makeKey, signedRequest } from '../support/signing.js';
import { buildImage, copyContext, run } from './image.js';
import { fetchKustomize, mountsOf } from './kubernetes.js';
import { echoOf, OUTSIDE, startContainer, startNetwork, startPostgres, startRedis, volumeOf } from './sandbox.js';
import { kubernetesFaults, readCompose, readDeployFile } from './schemas.js';

const PATIENTLY = { timeout: 20_000 };
const scratch = mkdtempSync(join(tmpdir(), 'countersign-image-'));
const agent = makeKey();
let image;
let kustomize;

beforeAll(async () => {
  image = await buildImage(ROOT, scratch);
  kustomize = await fetchKustomize(scratch);
});
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

const admitting = (policy) => policy.replace('REPLACE', agent.thumbprint);
const portOf = (address) => Number(address.split(':').at(-1));
const secondsOf = (duration) => Number(/^(\d+)s$/.exec(duration)[1]);
const signedPost = (resource) =>
  signedRequest(resource, agent, { method: 'POST', body: '{}', params: { nonce: crypto.randomUUID() } });

async function outputOf(command, options) {
  const container = startContainer(await startNetwork(), image, { command, ...options });
  expect(await container.exited, container.stderr).toBe(0);
  return container.stdout;
}

async function expectStateIn(network, query, redisPassword) {
  const env = { ...process.env, REDISCLI_AUTH: redisPassword };
  expect(Number(await network.run(['redis-cli', 'dbsize'], { env }))).toBeGreaterThan(0);
  expect(Number(await query('select count(*) from pg_stat_user_tables'))).toBeGreaterThan(0);
}

describe('the image', () => {
  test('runs Node 24 as process 1 and not as root, and cannot write to its root', async () => {
    const script = `let write = 'done';
      try { fs.writeFileSync('/var/lib/countersign/x', ''); } catch (error) { write = error.code; }
      console.log(JSON.stringify({ node: process.version, pid: process.pid, uid: process.getuid(), write }));`;
    const seen = JSON.parse(await outputOf(['node', '-e', script]));
    expect(seen).toEqual({ node: expect.stringMatching(/^v24\./), pid: 1, uid: 10001, write: 'EROFS' });
  });

  test('has the dependencies, and none of the tools', () => {
    const { dependencies, devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
    const { packages } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8'));
    const isInstalled = (name) => existsSync(join(image.root, 'app/node_modules', name));
    const tools = Object.keys(devDependencies).filter((name) => packages[`node_modules/${name}`].dev);
    expect(Object.keys(dependencies).filter((name) => !isInstalled(name))).toEqual([]);
    expect(tools).toContain('typescript');
    expect(tools.filter(isInstalled)).toEqual([]);
  });

  test('is built without the keys that lie in the tree', () => {
    const project = folderWith({ 'deploy/compose/.env': '', 'agent.key': '', 'data/x': '', 'src/index.ts': '' });
    cpSync(join(ROOT, '.dockerignore'), join(project, '.dockerignore'));
    const context = folderWith();
    copyContext(project, context);
    expect(readdirSync(context, { recursive: true })).toEqual(['src', 'src/index.ts']);
  });
});

describe.each(['base', 'fleet'])('the Kubernetes %s', (name) => {
  const isFleet = name === 'fleet';
  let manifests;
  let deployment;
  let pod;
  let gateway;
  let app;
  let config;
  const all = (kind) => manifests.filter((manifest) => manifest.kind === kind);

  beforeAll(async () => {
    manifests = await kustomize(name);
    deployment = all('Deployment')[0].spec;
    pod = deployment.template.spec;
    [gateway] = pod.initContainers;
    [app] = pod.containers;
    config = parse(all('ConfigMap')[0].data['countersign.yaml']);
  });

  test('fits the API once it is built', () => {
    expect(manifests.flatMap(kubernetesFaults)).toEqual([]);
    // The schemas cannot say that a volume has one source.
    for (const volume of pod.volumes) expect(Object.keys(volume)).toHaveLength(2);
  });

  test('never runs two gateways that do not share their state', () => {
    const { name: volume } = gateway.volumeMounts.find(({ mountPath }) => mountPath === config.data_dir);
    const claimName = pod.volumes.find((each) => each.name === volume).persistentVolumeClaim?.claimName;
    const claims = all('PersistentVolumeClaim').map(({ metadata, spec }) => [metadata.name, spec.accessModes]);
    if (isFleet) {
      expect(Object.keys(config.store)).toEqual(['redis', 'postgres']);
      expect(config.signing_keys).toMatch(/^\/etc\/countersign-secrets\//);
      expect({ claimName, claims }).toEqual({ claimName: undefined, claims: [] });
    } else {
      expect(deployment).toMatchObject({ replicas: 1, strategy: { type: 'Recreate' } });
      expect(claims).toEqual([[claimName, ['ReadWriteOncePod']]]);
    }
  });

  test('is restricted, and keeps the secrets from the app', () => {
    expect(gateway.restartPolicy).toBe('Always');
    expect(pod.securityContext).toMatchObject({ runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } });
    for (const { securityContext, resources, volumeMounts } of [gateway, app]) {
      const locked = { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ['ALL'] } };
      expect(securityContext).toMatchObject(locked);
      expect(resources).toMatchObject({
        requests: { memory: expect.any(String) },
        limits: { memory: expect.any(String) },
      });
      expect(volumeMounts.filter((mount) => mount.subPath)).toEqual([]);
    }
    const gatewayVolumes = gateway.volumeMounts.map((mount) => mount.name);
    expect(app.volumeMounts.filter((mount) => gatewayVolumes.includes(mount.name))).toEqual([]);
  });

  test("agrees with the gateway's config on ports and times", () => {
    const ports = [portOf(config.listen), portOf(config.admin.listen)];
    const policies = all('NetworkPolicy').map(({ spec }) => spec);
    const opened = (way) =>
      policies.flatMap((spec) => spec[way] ?? []).flatMap((rule) => rule.ports.map(({ port }) => port));
    expect(gateway.ports.map(({ containerPort }) => containerPort)).toEqual(ports);
    expect(image.ports).toEqual(ports);
    expect(opened('ingress')).toEqual(ports);
    expect(opened('egress')).toEqual([53, 53, 443, ...(isFleet ? [6379, 5432] : [])]);
    const selectors = [
      deployment.selector.matchLabels,
      all('Service')[0].spec.selector,
      ...policies.map(({ podSelector }) => podSelector.matchLabels),
      ...all('PodDisruptionBudget').map(({ spec }) => spec.selector.matchLabels),
    ];
    for (const selector of selectors) expect(selector).toEqual(deployment.template.metadata.labels);
    const gatewayNeeds = secondsOf(config.shutdown.delay) + secondsOf(config.shutdown.timeout);
    const leftForApp = pod.terminationGracePeriodSeconds - app.lifecycle.preStop.sleep.seconds - gatewayNeeds;
    expect(leftForApp).toBeGreaterThanOrEqual(20);
  });

  test('serves from its mounts, reloads them, stops on SIGTERM, and its next pod refuses a replay', async () => {
    const network = await startNetwork();
    const files = { ...all('ConfigMap')[0].data };
    const secrets = { 'api-key': 'first-secret' };
    let query;
    if (isFleet) {
      await startRedis(network, ['redis-server', '--requirepass', 'redis-secret']);
      query = await startPostgres(network, { POSTGRES_USER: 'cs', POSTGRES_PASSWORD: 'pg-secret', POSTGRES_DB: 'cs' });
      const out = { source: await volumeOf(image.user), target: '/out' };
      await outputOf([...image.entrypoint, 'keys', 'create', '/out/keys.json'], { mounts: [out] });
      secrets['signing-keys.json'] = readFileSync(join(out.source, 'keys.json'), 'utf8');
      secrets['redis-url'] = 'redis://:redis-secret@127.0.0.1:6379';
      secrets['postgres-url'] = 'postgres://cs:pg-secret@127.0.0.1:5432/cs';
    }
    const contents = { [`ConfigMap/${all('ConfigMap')[0].metadata.name}`]: files, 'Secret/countersign': secrets };
    const startGateway = async (mounts) => {
      const { runAsUser, runAsGroup } = gateway.securityContext;
      const started = startContainer(network, image, { mounts, user: `${runAsUser}:${runAsGroup}` });
      await started.printed(/listening/);
      for (const { httpGet } of [gateway.startupProbe, gateway.livenessProbe, gateway.readinessProbe]) {
        const { containerPort } = gateway.ports.find((port) => port.name === httpGet.port);
        expect(await network.fetch(`http://${OUTSIDE}:${containerPort}${httpGet.path}`)).toMatchObject({ status: 200 });
      }
      return started;
    };
    const service = `http://${OUTSIDE}:${all('Service')[0].spec.ports[0].targetPort}`;
    const post = (request = signedPost(config.resource)) => network.fetch(service, request);
    const publishedKeys = async () => JSON.parse((await network.fetch(`${service}/.well-known/jwks.json`)).text).keys;

    const mounts = await mountsOf(pod, gateway, contents);
    const first = await startGateway(mounts);
    const appEnv = Object.fromEntries(app.env.map((variable) => [variable.name, variable.value]));
    await network.startApp(appEnv);
    expect(await network.fetch(`http://${OUTSIDE}:${appEnv.PORT}`)).toEqual({ status: 'ECONNREFUSED' });
    expect(await post()).toMatchObject({ status: 403, reason: 'policy.no_match' });

    const update = (kind) => mounts.find(({ object }) => object?.startsWith(kind)).update();
    files['policy.yaml'] = admitting(files['policy.yaml']);
    update('ConfigMap');
    await expect.poll(post, PATIENTLY).toMatchObject({ status: 200 });
    secrets['api-key'] = 'second-secret';
    update('Secret');
    await expect.poll(async () => (await post()).text, PATIENTLY).toBe(echoOf('Bearer second-secret'));

    const request = signedPost(config.resource);
    expect(await post(request)).toMatchObject({ status: 200 });
    const keys = await publishedKeys();
    first.signal('SIGTERM');
    expect(await first.exited).toBe(0);

    // A claim outlives its pod, and an emptyDir does not.
    await startGateway(isFleet ? await mountsOf(pod, gateway, contents) : mounts);
    expect(await post(request)).toMatchObject({ reason: 'signature.replayed' });
    expect(await post()).toMatchObject({ status: 200 });
    expect(await publishedKeys()).toEqual(keys);
    if (isFleet) await expectStateIn(network, query, 'redis-secret');
  });
});

test('the Compose services turn healthy, serve a signed request once, and drain', async () => {
  const dotEnv = {
    RESOURCE: 'https://api.example.com',
    UPSTREAM: 'http://127.0.0.1:3000',
    API_KEY: 'api-secret',
    REDIS_PASSWORD: 'redis-secret',
    POSTGRES_PASSWORD: 'postgres-secret',
  };
  const services = JSON.parse(
    JSON.stringify(readCompose().services).replace(/\$\{(\w+):\?[^}]*\}/g, (_, name) => dotEnv[name]),
  );
  const { gateway, redis, postgres } = services;
  const network = await startNetwork();
  const healthOf = ({ healthcheck, environment: env }) => {
    const [form, ...words] = healthcheck.test;
    return network.start(form === 'CMD' ? words : ['sh', '-c', ...words], { env }).exited;
  };
  for (const service of Object.values(services)) expect(await healthOf(service)).not.toBe(0);

  await startRedis(network, redis.command);
  const query = await startPostgres(network, postgres.environment);
  await network.startApp({ HOST: '127.0.0.1', PORT: '3000' });
  const mounts = [];
  for (const [name, target, mode] of gateway.volumes.map((volume) => volume.split(':'))) {
    // A bind mount shows the project's folder, and a new named volume starts as a copy of the image's.
    const source = join(folderWith(), 'volume');
    await run('cp', [
      '-a',
      name.startsWith('.') ? join(ROOT, 'deploy/compose', name) : join(image.root, target),
      source,
    ]);
    mounts.push({ source, target, readOnly: mode === 'ro' });
  }
  const started = startContainer(network, image, { mounts, env: gateway.environment, hosts: Object.keys(services) });
  await started.printed(/listening/);
  for (const service of Object.values(services)) expect(await healthOf(service)).toBe(0);

  const post = (request = signedPost(dotEnv.RESOURCE)) =>
    network.fetch(`http://${OUTSIDE}:${portOf(gateway.ports[0])}`, request);
  expect(await post()).toMatchObject({ status: 403, reason: 'policy.no_match' });
  writeFileSync(join(mounts[0].source, 'policy.yaml'), admitting(readDeployFile('compose/config/policy.yaml')));
  await expect.poll(post, PATIENTLY).toMatchObject({ status: 200 });
  const request = signedPost(dotEnv.RESOURCE);
  expect(await post(request)).toMatchObject({ status: 200, text: echoOf('Bearer api-secret') });
  expect(await post(request)).toMatchObject({ reason: 'signature.replayed' });
  await expectStateIn(network, query, dotEnv.REDIS_PASSWORD);
  const setting = (name) =>
    network.run(['redis-cli', 'config', 'get', name], { env: { ...process.env, ...redis.environment } });
  expect(await setting('maxmemory-policy')).toContain('noeviction');
  expect(await setting('appendonly')).toContain('yes');

  const { shutdown } = parse(readDeployFile('compose/config/countersign.yaml'));
  expect(secondsOf(gateway.stop_grace_period)).toBeGreaterThan(secondsOf(shutdown.delay) + secondsOf(shutdown.timeout));
  started.signal('SIGTERM');
  await started.printed(/draining/);
  expect(await healthOf(gateway)).not.toBe(0);
  expect(await started.exited).toBe(0);
});

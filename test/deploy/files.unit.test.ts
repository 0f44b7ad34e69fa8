import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { composeFaults, kubernetesFaults, readCompose, readDeployFile } from './schemas.js';

describe('the Kubernetes manifests', () => {
  const resourcesOf = (folder) =>
    parse(readDeployFile(`kubernetes/${folder}/kustomization.yaml`))
      .resources.filter((name) => name.endsWith('.yaml'))
      .map((name) => `kubernetes/${folder}/${name}`);

  test.each(['base', 'fleet'].flatMap(resourcesOf))('%s fits the API', (name) => {
    expect(kubernetesFaults(parse(readDeployFile(name)))).toEqual([]);
  });

  test.each([
    ['readOnlyRootFilesystem', 'readOnlyRootFileSystem', /securityContext\/readOnlyRootFileSystem is unknown/],
    ['\nspec:', '\nspecs:', /\/specs is unknown/],
    ['{ seconds: 10 }', '{ seconds: 10, minutes: 1 }', /sleep\/minutes is unknown/],
    ['containerPort: 8080', 'containerPort: "8080"', /containerPort must be integer/],
    [', mountPath: /tmp', '', /required property .?mountPath/],
    ['type: Recreate', 'type: Replace', /strategy\/type must be equal to one of/],
    ['kind: Deployment', 'kind: Deploy', /has no Deploy/],
  ])('are refused with %j changed to %j', (right, wrong, fault) => {
    const changed = readDeployFile('kubernetes/base/deployment.yaml').replace(right, wrong);
    expect(kubernetesFaults(parse(changed)).join('\n')).toMatch(fault);
  });
});

describe('the Compose file', () => {
  test('fits the specification', () => {
    expect(composeFaults(readCompose())).toEqual([]);
  });

  test.each([
    [{ readonly: true }, /gateway must NOT have additional properties/],
    [{ depends_on: { redis: { condition: 'healthy' } } }, /condition must be equal to one of/],
  ])('is refused with %j', (change, fault) => {
    const compose = readCompose();
    Object.assign(compose.services.gateway, change);
    expect(composeFaults(compose).join('\n')).toMatch(fault);
  });

  test('locks every service down, and keeps the stores off the host', () => {
    const { services, networks } = readCompose();
    for (const service of Object.values(services))
      expect(service).toMatchObject({ read_only: true, cap_drop: ['ALL'] });
    for (const store of [services.redis, services.postgres]) {
      expect(store.ports).toBeUndefined();
      expect(store.networks.map((name) => networks[name]?.internal)).toEqual([true]);
      expect(services.gateway.networks).toEqual(expect.arrayContaining(store.networks));
    }
  });
});

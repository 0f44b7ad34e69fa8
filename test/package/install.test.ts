import { copyFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { ROOT } from '../support/files.js';
import { freePort, startUpstream } from '../support/servers.js';
import { emptyProject, runIn } from './project.js';

async function packedTarball(dir) {
  await runIn(ROOT, 'npm', 'pack', '--pack-destination', dir);
  return `./${readdirSync(dir).find((name) => name.endsWith('.tgz'))}`;
}

/** What is committed, which is not always what is in the work tree. */
async function gitUrl() {
  const commit = await runIn(ROOT, 'git', 'rev-parse', 'HEAD');
  return `git+${pathToFileURL(ROOT)}#${commit.trim()}`;
}

function atOurVersion(name) {
  return `${name}@${JSON.parse(readFileSync(join(ROOT, 'node_modules', name, 'package.json'), 'utf8')).version}`;
}

describe.each([
  ['npm pack', packedTarball],
  ['a git URL', gitUrl],
])('installed from %s', (_source, specifier) => {
  let project: ReturnType<typeof emptyProject>;
  beforeAll(async () => {
    project = emptyProject();
    await project.run('npm', 'install', await specifier(project.dir));
  });
  afterAll(() => project.remove());

  it('goes from init to a signed call that reaches the upstream with its key', async () => {
    const upstream = await startUpstream((_hit, response) => response.end('from the upstream'));
    const host = `127.0.0.1:${await freePort()}`;
    await project.npx('countersign', 'init');
    const config = join(project.dir, 'countersign.yaml');
    const written = readFileSync(config, 'utf8');
    writeFileSync(config, written.replaceAll('127.0.0.1:8080', host).replace('http://127.0.0.1:3000', upstream.url));
    writeFileSync(join(project.dir, 'secrets/api-key'), 'key-of-the-api\n');
    expect(await project.npx('countersign', 'check')).toContain('is valid');

    await project.startNpx('countersign', 'serve').printed(`"proxy":"http://${host}"`);
    const url = `http://${host}/orders`;
    expect((await fetch(url)).status).toBe(401);
    expect(await project.npx('countersign', 'call', url, '--key', 'secrets/agent.key')).toBe('from the upstream');
    expect(upstream.hits).toMatchObject([{ url: '/orders', headers: { authorization: 'Bearer key-of-the-api' } }]);
  });

  it('plays the demo to its end', async () => {
    const demo = project.startNpx('countersign', 'demo', '--port', String(await freePort()), '--admin-port', '0');
    await demo.printed(/ 401 .* 200 .* 403 .* 202 .*stays up/s);
    const [consoleUrl] = /\S+(?=#key=)/.exec(demo.output());
    for (const path of ['', 'console/main.js', 'console/styles/base.css'])
      expect((await fetch(consoleUrl + path)).status).toBe(200);
  });

  it('exports its JSON Schemas', () => {
    const requireThere = createRequire(join(project.dir, 'package.json'));
    for (const name of ['config', 'policy', 'bundle']) {
      expect(requireThere(`countersign-gateway/schemas/${name}.schema.json`).title).toBe(`Countersign ${name}`);
    }
  });

  it('serves as a library to strict TypeScript that has only the types of Node', async () => {
    await project.run('npm', 'install', '--save-dev', atOurVersion('typescript'), atOurVersion('@types/node'));
    copyFileSync(join(import.meta.dirname, 'consumer.ts'), join(project.dir, 'consumer.ts'));
    const compilerOptions = { strict: true, skipLibCheck: false, module: 'NodeNext', lib: ['ES2023'], types: ['node'] };
    writeFileSync(join(project.dir, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: ['consumer.ts'] }));
    await project.npx('tsc');
    const seen = JSON.parse(await project.run('node', 'consumer.js'));
    expect(seen).toEqual({ open: 'anonymous', unsigned: 401, metadata: 200, isConfigError: true });
  });
});

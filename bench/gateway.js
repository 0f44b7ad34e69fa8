import { execFileSync } from 'node:child_process';
import { createReadStream, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { AGENT_PREFIX, ISSUER, RESOURCE } from './agents.js';
import { LAST_RULE, policyOf } from './policy.js';
import { freePort, startServer } from './processes.js';

const MAIN = join(import.meta.dirname, '../dist/cli/main.js');

/** Runs `countersign serve` with a signed bundle, the policy, an injected header, and its decisions in a file. */
export async function startGateway(
  { dir, core, upstream, nodeFlags = [] },
  { jwks, route, config, ruleCount = 50, routeCount = 1 },
) {
  const others = Array.from({ length: routeCount - 1 }, (_, n) => ({
    ...route,
    id: `other-${n}`,
    path: `/v1/other-${n}/{id}`,
  }));
  const routes = [...others, route];
  const port = await freePort();
  const write = (name, value) => writeFileSync(join(dir, name), JSON.stringify(value));
  write('issuer.json', jwks);
  write('policy.json', policyOf(ruleCount));
  write('bundle.source.json', bundleFor(route));
  const countersign = (...args) => execFileSync(process.execPath, [MAIN, ...args], { cwd: dir, stdio: 'pipe' });
  countersign('keygen', '--out', 'bundle.key');
  countersign('bundle', 'build', 'bundle.source.json', '--out', 'bundle.json');
  countersign('bundle', 'sign', 'bundle.json', '--key', 'bundle.key', '--out', 'bundle.json');
  const inject = [{ header: 'Authorization', value: upstream.authorization }];
  write('countersign.json', {
    resource: RESOURCE,
    listen: `127.0.0.1:${port}`,
    issuers: [{ issuer: ISSUER, accept: route.accept, jwks_file: 'issuer.json' }],
    bundles: [{ id: 'bench', source: 'bundle.json', public_key: 'bundle.pub' }],
    routes: routes.map((one) => ({ ...one, upstream: upstream.url, bundle: 'bench', policy: 'policy.json', inject })),
    ...config,
  });

  const command = [process.execPath, ...nodeFlags, MAIN, 'serve', '--config', join(dir, 'countersign.json')];
  const server = await startServer({ core, command, port, dir });
  return { ...server, name: 'Countersign', audit: (answered) => requireLogged(server.outputFile, answered) };
}

function bundleFor({ id, path, methods }) {
  const routes = methods.map((method) => ({
    route_id: `${id}.${method}`,
    method,
    path_template: path,
    allowed_sources: [{ issuer: ISSUER, subject_prefix: AGENT_PREFIX }],
  }));
  return {
    sequence: 1,
    expires_at: new Date(Date.now() + 86_400_000).toISOString(),
    default_freshness_class: 'bounded',
    default_max_staleness_seconds: 86_400,
    route_groups: [{ route_group_id: id, routes }],
  };
}

async function requireLogged(file, answered) {
  let logged = 0;
  for await (const line of createInterface({ input: createReadStream(file) })) {
    const { accepted, rule } = JSON.parse(line);
    if (accepted && rule === LAST_RULE) logged += 1;
  }
  if (logged < answered) throw new Error(`Of ${answered} answers, only ${logged} are logged under the last rule.`);
}

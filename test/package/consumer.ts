// Copied into a project that has installed the package, then compiled and run there.
import { writeFileSync } from 'node:fs';
import { ConfigError, createGateway, serve, type Verdict } from 'countersign-gateway';

const config = 'library.json';
const routes = [
  { path: '/open', accept: ['anonymous'] },
  { path: '/signed', accept: ['key'] },
];
writeFileSync(config, JSON.stringify({ resource: 'https://api.example.com', listen: '127.0.0.1:0', routes }));

function summary(verdict: Verdict): string | number {
  return verdict.allowed ? verdict.caller.kind : verdict.response.status;
}

const gateway = await createGateway({ config });
const open = summary(await gateway.decide({ method: 'GET', target: '/open', headers: {} }));
const unsigned = summary(await gateway.decide({ method: 'GET', target: '/signed', headers: {} }));
await gateway.close();

const running = await serve({ config });
const metadata = (await fetch(`${running.url}/.well-known/aauth-resource.json`)).status;
await running.close();

const isConfigError = await serve({ config: 'absent.yaml' }).catch((error: unknown) => error instanceof ConfigError);

console.log(JSON.stringify({ open, unsigned, metadata, isConfigError }));

// @ts-expect-error Types that had decayed to `any` would let this through.
export const notAKind: Extract<Verdict, { allowed: true }>['caller']['kind'] = 'nobody';

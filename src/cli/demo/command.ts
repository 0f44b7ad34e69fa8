import { randomBytes } from 'node:crypto';
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Command } from 'commander';
import { writeWholeFile } from '../../config/write-file.js';
import { generateSigningKey } from '../../keys/signing-key.js';
import { type Log, SILENT_LOG } from '../../model/log.js';
import { messageOf } from '../../model/refusal.js';
import { listen } from '../../server/listener.js';
import { serve } from '../../server/serve.js';
import { writeKeyPair } from '../keys.js';
import { untilStopped } from '../terminal.js';
import { startIssuer, startPayments } from './servers.js';
import { playAgent } from './story.js';

const TOKEN_RENEWAL_MS = 30 * 60_000;

export function addDemoCommand(program: Command): void {
  program
    .command('demo')
    .description('run the gateway with a demo API, issuer and agent')
    .option('--port <number>', 'another is chosen if this one is taken', '8080')
    .action(({ port }: { port: string }) => demo(Number(port)));
}

async function demo(port: number): Promise<void> {
  const stopped = untilStopped();
  const folder = mkdtempSync(join(tmpdir(), 'countersign-demo-'));
  const inFolder = (name: string): string => join(folder, name);
  const running: { close(): Promise<void> }[] = [];
  try {
    const resource = await freeOrigin(port).catch(() => freeOrigin(0));
    const apiKey = `sk_demo_${randomBytes(12).toString('hex')}`;
    const payments = await startPayments(apiKey);
    running.push(payments);
    const issuer = await startIssuer(resource, folder);
    running.push(issuer);
    const key = generateSigningKey();
    writeKeyPair(key, inFolder('agent.key'));
    writeWholeFile(inFolder('api-key'), apiKey, { isPrivate: true });
    writeWholeFile(inFolder('countersign.yaml'), configText(resource, issuer.url, payments.url));
    copyFileSync(new URL('../../../policies/refunds.yaml', import.meta.url), inFolder('refunds.yaml'));

    let isPlaying = true;
    const log: Log = { ...SILENT_LOG, decision: (event) => isPlaying || console.log(JSON.stringify(event)) };
    running.push(await serve({ config: inFolder('countersign.yaml'), log }));
    const play = async (say: (text: string) => void): Promise<void> => {
      isPlaying = true;
      const { agentToken, authToken } = await playAgent({ resource, issuer, key }, say);
      writeWholeFile(inFolder('agent.jwt'), agentToken, { isPrivate: true });
      writeWholeFile(inFolder('auth.jwt'), authToken, { isPrivate: true });
      isPlaying = false;
    };
    console.log(`Countersign is at ${resource}, in front of a payments API whose key the agent never sees.\n`);
    await play(console.log);
    console.log(thingsToTry(resource, folder));
    const renew = (): Promise<void> => play(() => {}).catch((error) => console.error(messageOf(error)));
    setInterval(renew, TOKEN_RENEWAL_MS).unref();
    await stopped;
  } finally {
    for (const server of running.reverse()) await server.close();
    rmSync(folder, { recursive: true, force: true });
  }
}

async function freeOrigin(port: number): Promise<string> {
  const probe = createServer();
  const origin = await listen(probe, { host: '127.0.0.1', port });
  await new Promise((resolve) => probe.close(resolve));
  return origin;
}

function configText(resource: string, issuer: string, upstream: string): string {
  return `resource: ${resource}
listen: ${new URL(resource).host}
issuers:
  - issuer: ${issuer}
    accept: [aauth-agent, aauth-auth]
routes:
  - id: refunds
    path: /v1/refunds
    methods: [POST]
    upstream: ${upstream}
    accept: [aauth-auth]
    scopes: [refunds.write]
    tool: stripe.refund.create
    policy: refunds.yaml
    inject:
      - header: Authorization
        value: Bearer \${file:api-key}
`;
}

function thingsToTry(resource: string, folder: string): string {
  const call = (token: string, amount: number): string =>
    `npx countersign call ${resource}/v1/refunds --key $D/agent.key --token @$D/${token} -d '{"charge":"ch_1","amount":${amount}}'`;
  return `It stays up until Ctrl-C, and logs each decision here. Try these in another terminal:

  D='${folder}'
  curl -i -X POST ${resource}/v1/refunds
  ${call('agent.jwt', 1200)}
  ${call('auth.jwt', 1200)}
  ${call('auth.jwt', 30_000)} --dry-run |
    npx countersign explain - --config $D/countersign.yaml
`;
}

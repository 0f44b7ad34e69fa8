import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { decide } from '../../src/gateway/decide.js';
import { plainRequest } from '../../src/gateway/plain-request.js';
import { openGateway } from '../../src/gateway/runtime/open.js';
import { fetchDocument } from '../../src/keys/fetcher.js';
import { Refusal } from '../../src/model/refusal.js';
import { folderWith } from '../support/files.js';
import { ALLOW_ALL } from '../support/gateway.js';
import { startIssuer } from '../support/servers.js';

export const SEED = Number(process.env.FUZZ_SEED ?? 9421);
export const RESOURCE = 'https://api.test';

/** A gateway with a stopped clock and no memory of signatures, so that only what was changed can refuse a request. */
export async function openForgetful(keys, kinds = ['aauth-agent', 'aauth-auth', 'signer', 'web-bot-auth'], entry = {}) {
  const issuer = await startIssuer();
  issuer.keys.push(...keys.map(({ publicJwk }) => publicJwk));
  const dir = folderWith({
    'allow.yaml': ALLOW_ALL,
    'keys.json': { keys: issuer.keys },
    'countersign.yaml': {
      resource: RESOURCE,
      issuers: [{ issuer: issuer.url, accept: kinds, ...entry }],
      routes: [{ id: 'all', path: '/**', accept: ['key', ...kinds], signing: 'all', policy: 'allow.yaml' }],
    },
  });
  const now = Date.now();
  // A mutated URL must not lead anywhere but to our own issuer.
  const strays = [];
  const fetcher = async (url, ...rest) => {
    if (new URL(url).origin === issuer.url) return fetchDocument(url, ...rest);
    strays.push(String(url));
    throw new Error('not our issuer');
  };
  const { gateway, close } = await openGateway({ config: join(dir, 'countersign.yaml'), clock: () => now, fetcher });
  onTestFinished(close);
  gateway.services.shortLived.claimOnce = async () => 'claimed';

  /** `allowed`, or the refusal. */
  async function judge({ method, target, lines, body = '' }) {
    const { outcome } = await decide(gateway, plainRequest(method, target, lines.flat(), Buffer.from(body, 'latin1')));
    return outcome instanceof Refusal ? outcome : { reason: 'allowed' };
  }
  return { issuer, judge, strays, seconds: Math.floor(now / 1000) };
}

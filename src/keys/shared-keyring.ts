import { Outage } from '../store/outage.js';
import type { PublicKeys } from '../store/public-keys.js';
import { parseJsonObject } from '../util/json.js';
import type { Log } from '../util/log.js';
import type { Clock } from '../util/time.js';
import { repeat, type Stop } from '../util/timers.js';
import { type Keyring, publishedUntil } from './keyring.js';
import type { SigningKey } from './signing-key.js';

const POLL_INTERVAL_MS = 250;
const HEARTBEAT_MS = 60_000;

type PublicJwk = SigningKey['publicJwk'];

export interface KeySharing {
  readonly stored: PublicKeys;
  readonly resource: string;
  readonly clock: Clock;
  readonly log: Log;
}

/** Signs with `own`, and publishes the public keys of all replicas. Rejects if ours cannot be stored. */
export async function shareKeyring(own: Keyring, sharing: KeySharing): Promise<Keyring & { close: Stop }> {
  const { stored, resource, clock, log } = sharing;
  let announced: { readonly kid: string; readonly at: number } | undefined;
  let shared: { readonly key: PublicJwk; readonly until: number }[] = [];

  async function sync(): Promise<void> {
    const { kid, publicJwk } = own.current();
    const now = clock();
    if (announced?.kid !== kid || Math.abs(now - announced.at) >= HEARTBEAT_MS) {
      const jwk = JSON.stringify(publicJwk);
      await stored.publish(resource, { kid, jwk, publishedUntil: publishedUntil(now + HEARTBEAT_MS) });
      announced = { kid, at: now };
    }
    shared = (await stored.list(resource, now)).flatMap(({ kid, jwk, publishedUntil: until }) => {
      const { kty, crv, x } = parseJsonObject(Buffer.from(jwk)) ?? {};
      const isOurKind = kty === 'OKP' && crv === 'Ed25519' && typeof x === 'string';
      // Reuse the previous object: the token cache compares by identity to know that a key is unchanged.
      const known = shared.find(({ key }) => key.kid === kid && key.x === x)?.key;
      return isOurKind ? [{ key: known ?? { kty, crv, x, alg: crv, kid }, until }] : [];
    });
  }

  await sync();
  const outage = new Outage(log, {
    lost: 'public keys cannot be exchanged with the other replicas; publishing those last seen',
    back: 'public keys are exchanged again',
  });
  return {
    current: own.current,
    everUsed: own.everUsed,
    published() {
      const ours = own.published();
      const now = clock();
      const theirs = shared.filter(({ key, until }) => until > now && !ours.some(({ kid }) => kid === key.kid));
      return [...ours, ...theirs.map(({ key }) => key)];
    },
    close: repeat(POLL_INTERVAL_MS, () => outage.watch(sync())),
  };
}

import { hash } from 'node:crypto';
import type { Detector } from '../config/limit-schema.js';
import type { Caller } from '../model/caller.js';
import { messageOf, Refusal } from '../model/refusal.js';
import type { Revocable } from '../model/revocation.js';
import type { Gateway } from './gateway.js';
import type { Verdict } from './verdict.js';

const MAX_UNDER_WAY = 1000;
let underWay = 0;

const COUNTS: Readonly<Record<Detector['type'], (verdict: Verdict) => boolean>> = {
  burst: ({ outcome }) => !(outcome instanceof Refusal) || outcome.status === 429,
  // Being held for approval is no overreach.
  out_of_scope: ({ outcome, findings }) =>
    outcome instanceof Refusal &&
    (outcome.extras.overreach !== undefined ||
      (outcome.status === 403 && findings.decision?.decision !== 'require_approval')),
  undeclared_service: ({ outcome }) => outcome instanceof Refusal && outcome.extras.overreach === 'service',
};

/** Counts a verdict towards the detectors, beside the request and never in its way. */
export function observe(gateway: Gateway, verdict: Verdict): void {
  const { caller, route } = verdict.findings;
  if (!caller || !route || caller.kind === 'anonymous') return;
  for (const detector of gateway.config.detectors) {
    if (detector.routes?.includes(route.config.id) === false || !COUNTS[detector.type](verdict)) continue;
    if (underWay >= MAX_UNDER_WAY) return;
    underWay++;
    count(gateway, detector, caller, route.config.id)
      .catch((error: unknown) => gateway.services.log.warn('a detector failed', { cause: messageOf(error) }))
      .finally(() => underWay--);
  }
}

async function count({ services }: Gateway, detector: Detector, caller: Caller, routeId: string): Promise<void> {
  const { type, threshold, per: windowMs } = detector;
  const { issuer, subject } = caller;
  const name = hash('sha256', JSON.stringify([detector, issuer, subject]), 'base64url');
  const addOne = async (key: string, limit: number): Promise<boolean> =>
    limit > 0 && (await services.shortLived.count({ key, amount: 1n, limit: BigInt(limit), windowMs })).fits;
  if (await addOne(`detector:${name}`, threshold - 1)) return;

  // The event comes once in a window, but a caller that takes a new token and goes on loses that one too.
  const revoked = services.revocations.against(caller) ? undefined : toRevoke(detector, caller);
  if (revoked) await services.revocations.add(revoked, services.clock() + detector.revoke_for);
  if ((await addOne(`detected:${name}`, 1)) || revoked) {
    const fields = {
      detector: type,
      route_id: routeId,
      issuer,
      subject,
      jti: caller.tokenId,
      mission_id: caller.missionId,
    };
    services.log.warn('a detector fired', { event: 'detector.fired', ...fields, revoked: revoked?.target });
  }
}

function toRevoke({ revoke }: Detector, { issuer, subject, tokenId }: Caller): Revocable | undefined {
  if (revoke === 'nothing') return undefined;
  return revoke === 'token' && tokenId !== undefined
    ? { issuer, target: 'jti', value: tokenId }
    : { issuer, target: 'subject', value: subject };
}

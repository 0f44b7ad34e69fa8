import { hash } from 'node:crypto';
import { z } from 'zod';
import type { ApprovalsConfig } from '../config/approvals-schema.js';
import { fileError } from '../config/faults.js';
import { readPublicKeyFile } from '../keys/key-files.js';
import type { PublicKey } from '../keys/public-key.js';
import type { Action } from '../model/action.js';
import { type Refusal, refuse } from '../model/refusal.js';
import { FOREVER } from '../model/revocation.js';
import type { StoredApprovals } from '../store/approvals.js';
import { parseJsonObject } from '../util/json.js';

const PAYLOAD_TYPE = 'application/vnd.treeship.approval.v1+json';
const MAX_ATTEMPTS = 200;

export type Approver = ApprovalsConfig['treeship'][number] & { readonly key: PublicKey };

/** Throws a ConfigError. */
export function readApproverKey(file: string): PublicKey {
  const key = readPublicKeyFile(file);
  if (key.alg === 'Ed25519') return key;
  throw fileError(
    file,
    `this key is for ${key.alg}, and grants are signed with Ed25519`,
    "Give the approver's Treeship key",
  );
}

const envelopeSchema = z.object({
  payload: z.string().regex(/^[\w+/=-]+$/),
  payloadType: z.literal(PAYLOAD_TYPE),
  signatures: z.tuple([z.object({ keyid: z.string(), sig: z.string() })]),
});

const time = z.iso.datetime({ offset: true }).transform(Date.parse).nullish();
const names = z.array(z.string()).nullish();

/**
 * The scope and the subject are parsed strictly, because an unknown member could be a limit that we would not enforce.
 */
const statementSchema = z.object({
  type: z.literal('treeship/approval/v1'),
  approver: z.string().max(512),
  nonce: z.string().min(16),
  expiresAt: time,
  subject: z
    .strictObject({ uri: z.string().nullish(), digest: z.string().nullish(), artifactId: z.null().optional() })
    .nullish(),
  irreversibility: z.enum(['two_way', 'one_way_recoverable']).nullish(),
  scope: z.strictObject({
    maxActions: z
      .int()
      .min(0)
      .max(2 ** 31 - 1)
      .nullish(),
    validUntil: time,
    allowedActors: names,
    allowedActions: names,
    allowedSubjects: names,
    extra: z.strictObject({}).nullish(),
  }),
});

export interface SignedApproval {
  readonly id: string;
  readonly approver: string;
  readonly keyid: string;
  readonly nonceDigest: string;
  readonly maxUses: number;
  readonly expiresAt: number;
}

const invalid = (detail: string): Refusal => refuse('approval.invalid', `The grant in Countersign-Approval ${detail}.`);

/** DSSE's pre-authentication encoding: the bytes that are signed. */
function preAuthentication(type: string, payload: Buffer): Buffer {
  return Buffer.concat([Buffer.from(`DSSEv1 ${Buffer.byteLength(type)} ${type} ${payload.length} `), payload]);
}

/**
 * Verifies a Treeship grant, and checks that the action is in its scope. `approvers` are those allowed for this route
 * and caller.
 */
export function readSignedApproval(
  header: string,
  approvers: readonly Approver[],
  action: Action,
  body: Uint8Array | undefined,
): SignedApproval | Refusal {
  const sent = Buffer.from(header, header.startsWith('{') ? 'latin1' : 'base64url');
  const envelope = envelopeSchema.safeParse(parseJsonObject(sent)).data;
  if (!envelope) return invalid('is not a DSSE envelope of a Treeship approval with one signature');
  const [{ keyid, sig }] = envelope.signatures;
  const payload = Buffer.from(envelope.payload, 'base64url');
  const signed = preAuthentication(PAYLOAD_TYPE, payload);
  const signature = Buffer.from(sig, 'base64url');
  if (!approvers.some((known) => known.keyid === keyid && known.key.verify(signed, signature, false))) {
    return invalid('is not signed by anyone who may approve this');
  }
  const { data: statement, error } = statementSchema.safeParse(parseJsonObject(payload));
  if (!statement) return invalid(`cannot be honoured, for its "${error.issues[0]?.path.join('.')}"`);

  const { scope, subject } = statement;
  const expiresAt = Math.min(statement.expiresAt ?? FOREVER, scope.validUntil ?? FOREVER);
  if (action.time >= expiresAt) return refuse('approval.expired', 'The grant has expired.');
  const constraints = [
    ['actor', scope.allowedActors, action.caller.subject],
    ['action', scope.allowedActions, action.tool],
    ['subject', scope.allowedSubjects, action.resource],
    ['subject', subject?.uri && [subject.uri], action.resource],
    ['body', subject?.digest && [subject.digest], body && `sha256:${hash('sha256', body)}`],
  ] as const;
  if (constraints.every(([, allowed]) => !allowed?.length)) return invalid('names no actor, action or subject');
  const violated = constraints.find(
    ([, allowed, actual]) => allowed?.length && (actual === undefined || !allowed.includes(actual)),
  );
  if (violated) return refuse('approval.out_of_scope', `The grant is not for this ${violated[0]}.`);
  return {
    id: `art_${hash('sha256', signed).slice(0, 32)}`,
    approver: statement.approver,
    keyid,
    nonceDigest: `sha256:${hash('sha256', statement.nonce)}`,
    maxUses: scope.maxActions ?? 1,
    expiresAt,
  };
}

/** Permanently spends the grant's next use, and returns its number. Rejects if the database does not answer. */
export async function reserveUse(
  stored: StoredApprovals,
  grant: SignedApproval,
  idempotencyKey: string | undefined,
): Promise<number | Refusal> {
  const key = idempotencyKey === undefined ? null : hash('sha256', idempotencyKey);
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const { count, repeated } = await stored.uses(grant.nonceDigest, key);
    if (repeated !== undefined) {
      return refuse(
        'approval.already_used',
        `Use ${repeated} of the grant had this Idempotency-Key. It is not run again.`,
      );
    }
    if (count >= grant.maxUses) {
      return refuse('approval.used_up', `The grant allows ${grant.maxUses} uses, and has had them.`);
    }
    const use = {
      nonce_digest: grant.nonceDigest,
      use_number: count + 1,
      idempotency_digest: key,
      keep_until: grant.expiresAt,
    };
    if (await stored.addUse(use)) return use.use_number;
  }
  throw new Error('too many requests are racing for one grant');
}

import { z } from 'zod';
import type { SourceDocument } from '../config/document.js';
import { ConfigError, type Fault } from '../config/faults.js';
import { advice } from '../config/schema-errors.js';
import { text } from '../config/values.js';
import { importRawEd25519 } from '../keys/public-key.js';
import { KEY_BINDINGS } from '../model/caller.js';
import { Refusal } from '../model/refusal.js';
import { instant, signatureShape } from './schema.js';
import type { SignedDocument } from './signed-document.js';

export const TRUST_MATERIAL_VERSION = 'countersign-trust-material-v1';

const NOT_A_KEY = advice('this is not an Ed25519 public key', 'Give its 32 bytes in unpadded base64url');

const trustedKey = z
  .strictObject({
    issuer: text,
    kid: text,
    public_key_b64url: z.string().refine((raw) => !(importRawEd25519(raw) instanceof Refusal), NOT_A_KEY),
    max_key_binding: z.enum(KEY_BINDINGS).default('software'),
    subject_exact: text.optional(),
    subject_prefix: text.optional(),
  })
  .refine(
    (key) => key.subject_exact === undefined || key.subject_prefix === undefined,
    advice('a key names its subjects in one way at most', 'Give either subject_exact or subject_prefix'),
  );

const trustMaterialSchema = z.strictObject({
  version: z.literal(TRUST_MATERIAL_VERSION),
  description: z.string().optional(),
  // Both are required: without them, whoever holds an old copy could bring a removed key back.
  sequence: z.int().min(0),
  expires_at: instant,
  keys: z.array(trustedKey),
  ...signatureShape,
});

export type TrustedKey = z.output<typeof trustedKey>;

/** Issuers' keys, each with limits on the subjects and key binding that it may vouch for. */
export interface TrustMaterial extends SignedDocument {
  readonly size: number;
  find(issuer: string, kid: string): TrustedKey | undefined;
}

/** Throws a ConfigError with every fault. */
export function readTrustMaterial(document: SourceDocument, written: unknown = document.value): TrustMaterial {
  const { sequence, expires_at: expiresAt, keys } = document.validate(trustMaterialSchema, written);
  const nameOf = (issuer: string, kid: string): string => JSON.stringify([issuer, kid]);
  const byName = new Map<string, TrustedKey>();
  const repeats: Fault[] = [];
  for (const [index, key] of keys.entries()) {
    const name = nameOf(key.issuer, key.kid);
    if (byName.has(name)) {
      repeats.push(document.fault(['keys', index, 'kid'], 'an earlier key of this issuer has it', 'Keep one of them'));
    }
    byName.set(name, key);
  }
  if (repeats.length > 0) throw new ConfigError(repeats);
  return { sequence, expiresAt, size: keys.length, find: (issuer, kid) => byName.get(nameOf(issuer, kid)) };
}

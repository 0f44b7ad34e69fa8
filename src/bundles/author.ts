import { dirname, resolve } from 'node:path';
import { SourceDocument } from '../config/document.js';
import { readSigningKeyFile } from '../keys/key-files.js';
import { policySchema } from '../policy/schema.js';
import { isJsonObject, type JsonObject } from '../util/json.js';
import { formatOf, POLICY_BUNDLE } from './formats.js';
import { BUNDLE_KIND, BUNDLE_VERSION } from './schema.js';
import { asObject, requireEd25519, SIGNATURE_FORMAT, signedBytes } from './signature.js';

export interface AuthoredBundle {
  readonly bundle: JsonObject;
  /** Warnings about content that is valid but would make a gateway deny requests. */
  readonly warnings: readonly string[];
}

const UNSIGNED = {
  signed_by: { kid: 'unsigned-skeleton', alg: 'none' },
  signature: { format: 'unsigned-skeleton', value: '' },
};

/** Builds an unsigned bundle from a YAML or JSON source, whose `policy` may name a file. Throws a ConfigError. */
export function buildBundle(file: string, now: number): AuthoredBundle {
  const document = SourceDocument.read(file);
  const source = document.value;
  const format = formatOf(source);
  const labels = format === POLICY_BUNDLE && { version: BUNDLE_VERSION, kind: BUNDLE_KIND };
  const bundle = isJsonObject(source)
    ? { ...labels, ...source, ...inlinePolicy(source, file), ...UNSIGNED }
    : undefined;
  return { warnings: format.warnings(format.read(document, bundle), now), bundle: asObject(bundle) };
}

function inlinePolicy({ policy }: JsonObject, file: string): JsonObject {
  if (typeof policy !== 'string') return {};
  const document = SourceDocument.read(resolve(dirname(file), policy));
  // Checked here so that a fault names the policy's own file and line.
  document.validate(policySchema);
  return { policy: document.value };
}

/** Signs the bundle in `file`, replacing any existing signature. Throws a ConfigError. */
export function signBundle(file: string, keyFile: string, now: number, issuer?: string): AuthoredBundle {
  const key = requireEd25519(readSigningKeyFile(keyFile), keyFile);
  const document = SourceDocument.read(file);
  const format = formatOf(document.value);
  const warnings = format.warnings(format.read(document), now);
  const bundle = {
    ...asObject(document.value),
    signed_by: { ...(issuer !== undefined && { issuer }), kid: key.kid, alg: key.alg },
    signature: { format: SIGNATURE_FORMAT },
  };
  const value = key.sign(signedBytes(bundle, file)).toString('base64url');
  return { bundle: { ...bundle, signature: { ...bundle.signature, value } }, warnings };
}

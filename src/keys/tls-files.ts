import { createSecureContext } from 'node:tls';
import type { TlsConfig } from '../config/deployment-schema.js';
import { fileError } from '../config/faults.js';
import { readText } from '../config/text.js';

export interface Certificate {
  readonly cert: string;
  readonly key: string;
}

/** Reads a listener's certificate and key, and checks that they belong together. Throws a ConfigError. */
export function readCertificate(files: TlsConfig): Certificate {
  const certificate = { cert: readText(files.cert), key: readText(files.key) };
  try {
    if (!certificate.cert.includes('-----BEGIN') || !certificate.key.includes('-----BEGIN')) throw new Error('no PEM');
    createSecureContext(certificate);
  } catch {
    const remedy = 'Give a PEM certificate, and its own unencrypted key';
    throw fileError(files.cert, `this certificate cannot be used with ${files.key}`, remedy);
  }
  return certificate;
}

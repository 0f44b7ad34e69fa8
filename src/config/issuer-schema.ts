import { z } from 'zod';
import { KEY_BINDINGS } from '../model/caller.js';
import { type ConfigPlugins, withPluginKeys } from './plugins.js';
import { advice } from './schema-errors.js';
import { duration, isSecureUrl, issuerName, parseHttpUrl, secureUrl, text } from './values.js';

const introspectionSchema = z.strictObject({
  client_id: text,
  client_secret: text,
  endpoint: secureUrl.optional().describe("From the issuer's metadata when absent"),
  cache: duration.prefault('30s').describe('How long an answer is believed, and so how late a revocation is noticed'),
});

function isFileOrSecureUrl(source: string): boolean {
  const url = parseHttpUrl(source);
  return url ? isSecureUrl(url) : !source.includes('://');
}

const trustMaterialSchema = z.strictObject({
  source: text
    .refine(isFileOrSecureUrl, advice('this is not an HTTPS URL without a user', 'Use a file, or https://'))
    .describe('A file or a URL'),
  public_key: text.describe('A JWK or PEM file with the Ed25519 key that signs it'),
  poll: duration.prefault('2s').describe('How often the source is checked'),
});

export function issuerSchemaFor({ callerKinds }: ConfigPlugins) {
  const kinds = [...callerKinds];
  const issuedKinds = kinds.filter(({ issuers }) => issuers !== 'none').map(({ name }) => name);
  const pluginKeys = kinds.map(({ issuerSchema }) => issuerSchema);
  const sharedKeys = {
    issuer: issuerName
      .refine((url) => !url.includes('?'), advice('an issuer has no query', 'Remove it'))
      .describe('Compared byte for byte with what callers present'),
    accept: z.array(z.enum(issuedKinds)).min(1).describe('The kinds of caller that it may vouch for'),
    jwks_uri: secureUrl.optional().describe('Where its keys are, in place of discovery'),
    jwks_file: text.optional().describe('A file with its keys, in place of discovery'),
    audience: text.optional().describe('The audience that its tokens must name; "resource" when absent'),
    introspection: introspectionSchema.optional().describe('How to ask it about access tokens that are not JWTs'),
    trust_domain: text.optional().describe("For bundles; the issuer's host when absent"),
    max_key_binding: z.enum(KEY_BINDINGS).default('software').describe('The most that its tokens may claim'),
    trust_material: trustMaterialSchema.optional().describe('A signed file with its keys, and what each may vouch for'),
    person_first: z.boolean().optional().describe('aauth.person_first, for the agents of this provider'),
  };
  return z.strictObject(withPluginKeys(sharedKeys, pluginKeys));
}

export type IssuerConfig = z.output<ReturnType<typeof issuerSchemaFor>>;
export type IntrospectionConfig = z.output<typeof introspectionSchema>;

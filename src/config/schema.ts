import { z } from 'zod';
import { trustplaneIssuerShape } from '../callers/kinds/trustplane/config.js';
import { CALLER_KINDS, KEY_BINDINGS } from '../model/caller.js';
import { authoritySchema } from './authority-schema.js';
import { deploymentShape } from './deployment-schema.js';
import { approvalsSchema, evidenceSchema } from './evidence-schema.js';
import { detectorSchema } from './limit-schema.js';
import { introspectionSchema } from './oauth-schema.js';
import { issuerName, passportIssuerShape } from './passport-schema.js';
import { routeSchema } from './route-schema.js';
import { advice } from './schema-errors.js';
import { duration, identifier, origin, scope, secureUrl, size, text } from './values.js';

export const issuerSchema = z.strictObject({
  issuer: issuerName
    .refine((url) => !url.includes('?'), advice('an issuer has no query', 'Remove it'))
    .describe('Compared byte for byte with what callers present'),
  accept: z
    .array(z.enum(CALLER_KINDS).exclude(['anonymous', 'key']))
    .min(1)
    .describe('The kinds of caller that it may vouch for'),
  jwks_uri: secureUrl.optional().describe('Where its keys are, in place of discovery'),
  jwks_file: text.optional().describe('A file with its keys, in place of discovery'),
  audience: text.optional().describe('The audience that its tokens must name; "resource" when absent'),
  introspection: introspectionSchema.optional().describe('How to ask it about access tokens that are not JWTs'),
  trust_domain: text.optional().describe("For bundles; the issuer's host when absent"),
  max_key_binding: z.enum(KEY_BINDINGS).default('software').describe('The most that its tokens may claim'),
  ...trustplaneIssuerShape,
  ...passportIssuerShape,
  person_first: z.boolean().optional().describe('aauth.person_first, for the agents of this provider'),
  allow_lumoauth: z.boolean().default(false).describe('Take its tokens with an Agent-Auth signature, which is undated'),
});

const bundleSchema = z.strictObject({
  id: identifier,
  source: text.describe('A file or a URL'),
  public_key: text.describe('A JWK or PEM file with the Ed25519 key that signs the bundle'),
  poll: duration.prefault('2s').describe('How often the source is checked'),
  realtime_window: duration.prefault('5s').describe('The greatest age that a realtime route accepts'),
});

export const configSchema = z.strictObject({
  $schema: z.string().optional(),
  version: z.literal(1).optional().describe('The version of this format'),
  resource: origin.describe('The public origin: the signed authority, the token audience, our issuer name'),
  ...deploymentShape,
  discovery: z.enum(['listed', 'public']).default('listed').describe('public also admits unlisted agents and signers'),
  signature_window: duration.prefault('60s').describe('How far "created" may be from our clock'),
  aauth: z
    .strictObject({
      profile: z.enum(['compatible', 'strict']).default('compatible').describe('compatible takes every safe dialect'),
      person_first: z.boolean().optional().describe('Ask for a person token before an auth token; on under strict'),
      name: text.optional().describe('What consent screens call this resource; its host when absent'),
      scope_descriptions: z.record(scope, text).default({}).describe('What consent screens say of each scope'),
      access_server: secureUrl.optional().describe('Four-party: the audience of resource tokens'),
    })
    .prefault({}),
  key_cache: z
    .strictObject({
      ttl: duration.prefault('5m').describe("The longest that an issuer's keys are used without fetching again"),
      cooldown: duration.prefault('60s').describe('The least time between two successful fetches of one document'),
      grace: duration.prefault('1h').describe('How long past their ttl keys still serve while the issuer is down'),
      timeout: duration.prefault('5s'),
    })
    .prefault({}),
  limits: z
    .strictObject({
      max_body: size.prefault('10MiB').describe('The largest body that is buffered for a digest or a rule'),
      max_buffered: size.prefault('256MiB').describe('All buffered bodies together'),
      body_timeout: duration.prefault('30s').describe('How long a buffered body may take to arrive'),
      keep_alive: duration.prefault('75s').describe("How long a caller's idle connection stays open"),
      replay_entries: z.int().min(1).max(16_000_000).default(1_000_000).describe('Single-use signatures remembered'),
    })
    .prefault({}),
  issuers: z.array(issuerSchema).default([]),
  bundles: z.array(bundleSchema).default([]),
  detectors: z.array(detectorSchema).default([]),
  authority: authoritySchema.optional().describe('The built-in authority; off when absent'),
  approvals: approvalsSchema.prefault({}),
  evidence: evidenceSchema.prefault({}),
  routes: z.array(routeSchema).min(1).max(20_000).describe('The first match wins; no match is a 404'),
});

export type IssuerConfig = z.output<typeof issuerSchema>;
export type BundleConfig = z.output<typeof bundleSchema>;
export type Settings = z.output<typeof configSchema>;

import { z } from 'zod';
import { method } from '../config/route-schema.js';
import { advice } from '../config/schema-errors.js';
import { identifier, pathTemplate, text } from '../config/values.js';
import { KEY_BINDINGS } from '../model/caller.js';
import { toDecimal } from '../policy/decimal.js';
import { policySchema } from '../policy/schema.js';

// Objects that restrict access are strict, since an ignored member might be a limit. Descriptive objects are loose.

const keyBinding = z.enum(KEY_BINDINGS);
const freshnessClass = z.string().describe('realtime, bounded or offline-ok; any other denies');

const provenancePolicy = z.strictObject({
  profile: text.optional(),
  required_spiffe_trust_domain: text.optional(),
  required_posture: text.optional(),
});

const contextPolicy = z.strictObject({
  required_purpose: text.optional(),
  required_tool_name: text.optional(),
  required_workflow_id: text.optional(),
  max_txn_value: z
    .union([z.number(), z.string()])
    .refine((limit) => toDecimal(limit), advice('this is not a decimal number', 'Write it like "1000.00"'))
    .optional()
    .describe("The most that the caller's max_txn_value may be"),
});

const allowedSource = z
  .strictObject({
    source_type: text.optional().describe('Descriptive: the issuer decides'),
    issuer: text,
    trust_domain: text.optional().describe("The bundle's when absent"),
    subject_exact: text.optional(),
    subject_prefix: z.string().optional().describe('An empty one admits every subject of the issuer'),
    required_key_binding: keyBinding.optional(),
    provenance_policy: provenancePolicy.optional(),
    context_policy: contextPolicy.optional(),
  })
  .refine(
    (source) => (source.subject_exact === undefined) !== (source.subject_prefix === undefined),
    advice('a source names its subjects in exactly one way', 'Give either subject_exact or subject_prefix'),
  );

const route = z.strictObject({
  route_id: identifier,
  method,
  path_template: pathTemplate,
  audience: text.optional().describe("The audience of passports with a request proof; its API's when absent"),
  risk: text.optional(),
  required_key_binding: keyBinding.optional(),
  allowed_sources: z.array(allowedSource).default([]).describe('One must admit the caller; none admits nobody'),
  freshness_class: freshnessClass.optional(),
  max_staleness_seconds: z.number().optional(),
});

const thumbprint = z
  .string()
  .regex(
    /^[\w-]{42}[AEIMQUYcgkosw048]$/,
    advice('this is not a key thumbprint', 'Give the RFC 7638 SHA-256 one, in base64url'),
  );

const revocation = z
  .strictObject({
    issuer: text.optional(),
    subject: text.optional(),
    jti: text.optional(),
    key: thumbprint.optional(),
    reason: z.string().optional().describe('For whoever reads the bundle'),
  })
  .refine(
    ({ issuer, subject, jti, key }) => {
      const namesOneThing = [subject, jti, key].filter(Boolean).length === 1;
      return namesOneThing && (key ? !issuer : Boolean(issuer));
    },
    advice('this does not name one thing to revoke', 'Give issuer with either subject or jti, or give key alone'),
  );

const TIME_ADVICE = advice('this is not a time', 'Write it like 2030-01-31T00:00:00Z, or in Unix seconds');

/**
 * Parses a time into milliseconds. The maximum catches milliseconds written as seconds, a time that would never come.
 */
export const instant = z
  .union([z.iso.datetime({ offset: true, error: TIME_ADVICE }), z.int().min(0).max(1e11, TIME_ADVICE)], TIME_ADVICE)
  .transform((time): number => (typeof time === 'number' ? time * 1000 : Date.parse(time)));

export const signatureShape = {
  signed_by: z.looseObject({ issuer: z.string().optional(), kid: z.string().optional(), alg: z.string() }).optional(),
  signature: z.looseObject({ format: z.string(), value: z.string() }).optional(),
};

const apis = z.array(z.looseObject({ api_id: text.optional(), audience: text.optional() })).refine(
  (listed) => {
    const ids = listed.flatMap(({ api_id }) => api_id ?? []);
    return new Set(ids).size === ids.length;
  },
  advice('two entries have the same api_id', 'Change or merge them'),
);

export const BUNDLE_VERSION = 'trustplane-bundle-v1';
export const BUNDLE_KIND = 'policy_runtime_bundle';

export const bundleSchema = z.strictObject({
  $schema: z.string().optional(),
  version: z.literal(BUNDLE_VERSION),
  kind: z.literal(BUNDLE_KIND).optional(),
  description: z.string().optional(),
  sequence: z.int().min(0).optional().describe('A gateway never goes back to a lower one'),
  expires_at: instant.optional(),
  trust_domain: text.optional().describe('For sources that name none'),
  route_groups: z
    .array(z.strictObject({ route_group_id: text.optional(), api_id: text.optional(), routes: z.array(route) }))
    .default([]),
  default_required_key_binding: keyBinding.default('software').describe('The least that any route requires'),
  default_freshness_class: freshnessClass.default('bounded'),
  default_max_staleness_seconds: z.number().optional(),
  provenance_policy: provenancePolicy.optional().describe('Binds every source'),
  context_policy: contextPolicy.optional().describe('Binds every source'),
  revocations: z.array(revocation).default([]),
  policy: policySchema.optional(),

  contract_metadata: z.looseObject({}).optional(),
  apis: apis.optional(),
  scopes: z.array(z.looseObject({})).optional(),
  revocation_feed: z.strictObject({ freshness_class: z.string().optional() }).optional(),

  ...signatureShape,
});

export type BundleDefinition = z.output<typeof bundleSchema>;
export type RouteDefinition = z.output<typeof route>;
export type AllowedSource = z.output<typeof allowedSource>;
export type ProvenancePolicy = z.output<typeof provenancePolicy>;
export type ContextPolicy = z.output<typeof contextPolicy>;
export type Revocation = z.output<typeof revocation>;

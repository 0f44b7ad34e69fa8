import { z } from 'zod';
import { advice } from './schema-errors.js';
import { duration, headerName, identifier, secureUrl, text } from './values.js';

/** Whether the issuer has a name, such as `getstack.run` or a SPIFFE ID, in place of a URL. */
export function isBareName(issuer: string): boolean {
  return /^[!-~]{1,512}$/.test(issuer) && !/^https?:/i.test(issuer);
}

export const issuerName = text.refine(
  (name) => isBareName(name) || secureUrl.safeParse(name).success,
  advice('this is not an HTTPS URL', 'Use https://, or http:// on a loopback address'),
);

const names = z.array(text).min(1);

const argumentPath = text.refine(
  (path) => /^args(?:\.[^.[\]"'*\s]+|\[\d*\])+$/.test(path),
  advice('this is not a path into the arguments', 'Write it like args.amount or args.items[].id'),
);

const vaneOrgSchema = z.strictObject({
  name: text.describe('The "org" of its passports'),
  keys: names.optional().describe("Vane's ids or the RFC 7638 thumbprints of the keys that may sign for it"),
  revocation_list: z
    .strictObject({
      url: secureUrl.describe('Ends in /v1/passports/revoked'),
      api_key: text,
      poll: duration.prefault('30s').describe('The age at which the list is fetched again'),
      max_age: duration.prefault('2m').describe('The age at which a list that cannot be renewed stops serving'),
    })
    .optional(),
  status: z
    .strictObject({
      url: secureUrl.describe('Ends in /v1/ocsp'),
      api_key: text,
      cache: duration.prefault('60s').describe('How long an answer is believed'),
      max_age: duration.prefault('6m').describe('How old an answer may be when it arrives'),
    })
    .optional(),
});

export const passportIssuerShape = {
  actpass: z
    .strictObject({
      tenants: names.optional().describe('The only values of "tenant_id" that are taken'),
      max_lifetime: duration.prefault('1d').describe('How far ahead "exp" may be'),
      assumed_lifetime: duration.prefault('15m').describe('The same for a passport with no "iat"'),
    })
    .prefault({}),
  stack: z
    .strictObject({
      operators: names.optional().describe('The only values of "stk.operator_id" that are taken'),
      verify: z
        .strictObject({
          url: secureUrl.describe('Ends in /v1/passports/verify'),
          cache: duration.prefault('30s').describe('How long an answer is believed'),
        })
        .optional(),
    })
    .optional(),
  vane: z.strictObject({ orgs: z.array(vaneOrgSchema).min(1).describe('The only companies taken') }).optional(),
  zeroid: z
    .strictObject({
      account_id: identifier.optional().describe('The only account whose tokens are taken'),
      project_id: identifier.optional().describe('The only project whose tokens are taken'),
      signals: z
        .strictObject({
          url: secureUrl.describe('Ends in /api/v1/signals/stream'),
          token: text.optional().describe('Sent as Bearer, for whatever guards the admin API'),
        })
        .optional(),
    })
    .optional(),
};

/** Each weakest first. */
export const ASSURANCE_LEVELS = ['low', 'substantial', 'high'] as const;
export const TRUST_LEVELS = ['unverified', 'verified_third_party', 'first_party'] as const;

const identityRequirementSchema = z
  .strictObject({
    layer: z.enum(['humanity', 'identity', 'delegation']),
    requires_claim: text.optional().describe('A "claim_type"'),
    providers: names.optional().describe('Any provider when absent'),
    minimum_assurance: z.enum(ASSURANCE_LEVELS).default('low'),
    requires_pii: z.boolean().default(false),
    lawful_basis: z
      .enum(['consent', 'contract', 'legal_obligation', 'vital_interest', 'public_task', 'legitimate_interest'])
      .optional(),
  })
  .superRefine(({ layer, requires_claim, requires_pii, lawful_basis }, context) => {
    const report = (key: string, remedy: string): void =>
      context.addIssue({ code: 'custom', path: [key], message: advice('this asks for personal data', remedy) });
    const isPersonal = layer === 'identity' || requires_claim === 'verified_identity';
    if (isPersonal && !requires_pii) report('requires_pii', 'Add "requires_pii: true"');
    if ((isPersonal || requires_pii) && !lawful_basis) report('lawful_basis', 'Add a "lawful_basis", such as consent');
  });

const actpassRouteSchema = z.strictObject({
  header: headerName.optional().describe('Carries the passport, in place of ActPass-Passport'),
  amount: argumentPath.default('args.amount').describe('What "max_amount" limits'),
  currency: argumentPath.default('args.currency').describe('What "currency" is held against'),
  default_currency: text.optional().describe('What the upstream takes an absent currency for'),
  policy_hashes: names.optional().describe('The values of "policy_hash" that are taken, besides those of our policies'),
  resources: z
    .array(z.strictObject({ tool: text.optional(), path: argumentPath, prefix: z.string().default('') }))
    .default([])
    .describe('The arguments that name resources, each after its prefix'),
});

const stackRouteSchema = z.strictObject({
  service: text.optional().describe('The "service_name" or "service_id" of the upstream; the route id when absent'),
  identity: z.array(identityRequirementSchema).default([]).describe('A passport has to meet them all'),
});

export const passportRouteShape = {
  actpass: actpassRouteSchema.prefault({}),
  stack: stackRouteSchema.prefault({}),
  vane: z
    .strictObject({
      recipient: text.optional().describe('What the "aud" among the Vane claims has to be'),
      nonce_header: headerName.optional().describe('The header that the "nonce" among them has to equal'),
    })
    .optional(),
  zeroid: z
    .strictObject({ min_trust_level: z.enum(TRUST_LEVELS).optional(), max_depth: z.int().min(0).optional() })
    .optional(),
};

export type ActpassRouteConfig = z.output<typeof actpassRouteSchema>;
export type IdentityRequirement = z.output<typeof identityRequirementSchema>;
export type VaneOrg = z.output<typeof vaneOrgSchema>;

import { z } from 'zod';
import { ConfigKeys, entriesOf, listsKind, type RawEntries } from '../../../config/plugins.js';
import { advice, type ConfigProblem } from '../../../config/schema-errors.js';
import { duration, nameList, secureUrl, text } from '../../../config/values.js';

export const issuerSchema = new ConfigKeys({
  stack: z
    .strictObject({
      operators: nameList.optional().describe('The only values of "stk.operator_id" that are taken'),
      verify: z
        .strictObject({
          url: secureUrl.describe('Ends in /v1/passports/verify'),
          cache: duration.prefault('30s').describe('How long an answer is believed'),
        })
        .optional(),
    })
    .optional(),
});

/** Weakest first. */
export const ASSURANCE_LEVELS = ['low', 'substantial', 'high'] as const;

const identityRequirementSchema = z
  .strictObject({
    layer: z.enum(['humanity', 'identity', 'delegation']),
    requires_claim: text.optional().describe('A "claim_type"'),
    providers: nameList.optional().describe('Any provider when absent'),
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

const stackRouteSchema = z.strictObject({
  service: text.optional().describe('The "service_name" or "service_id" of the upstream; the route id when absent'),
  identity: z.array(identityRequirementSchema).default([]).describe('A passport has to meet them all'),
});

export const routeSchema = new ConfigKeys({ stack: stackRouteSchema.prefault({}) });

export type IdentityRequirement = z.output<typeof identityRequirementSchema>;

export function* checkConfig({ routes }: RawEntries): Iterable<ConfigProblem> {
  for (const [index, route] of routes.entries()) {
    const namesCredential = entriesOf(route.inject).some((entry) => entry.credential_ref !== undefined);
    if (namesCredential && Array.isArray(route.accept) && !listsKind(route, 'stack')) {
      const problem = 'only a STACK passport has a "credential_ref"';
      yield { path: ['routes', index, 'inject'], problem, remedy: 'Remove it' };
    }
  }
}

import { z } from 'zod';
import { ConfigKeys } from '../../../config/plugins.js';
import { advice } from '../../../config/schema-errors.js';
import { duration, headerName, nameList, text } from '../../../config/values.js';

const argumentPath = text.refine(
  (path) => /^args(?:\.[^.[\]"'*\s]+|\[\d*\])+$/.test(path),
  advice('this is not a path into the arguments', 'Write it like args.amount or args.items[].id'),
);

export const issuerSchema = new ConfigKeys({
  actpass: z
    .strictObject({
      tenants: nameList.optional().describe('The only values of "tenant_id" that are taken'),
      max_lifetime: duration.prefault('1d').describe('How far ahead "exp" may be'),
      assumed_lifetime: duration.prefault('15m').describe('The same for a passport with no "iat"'),
    })
    .prefault({}),
});

const actpassRouteSchema = z.strictObject({
  header: headerName.optional().describe('Carries the passport, in place of ActPass-Passport'),
  amount: argumentPath.default('args.amount').describe('What "max_amount" limits'),
  currency: argumentPath.default('args.currency').describe('What "currency" is held against'),
  default_currency: text.optional().describe('What the upstream takes an absent currency for'),
  policy_hashes: nameList
    .optional()
    .describe('The values of "policy_hash" that are taken, besides those of our policies'),
  resources: z
    .array(z.strictObject({ tool: text.optional(), path: argumentPath, prefix: z.string().default('') }))
    .default([])
    .describe('The arguments that name resources, each after its prefix'),
});

export const routeSchema = new ConfigKeys({ actpass: actpassRouteSchema.prefault({}) });

export type ActpassRouteConfig = z.output<typeof actpassRouteSchema>;

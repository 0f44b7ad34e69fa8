import { z } from 'zod';
import { advice } from './schema-errors.js';
import { duration, identifier, text } from './values.js';

const count = z.int().min(1).max(1_000_000);

const claimName = identifier.refine(
  (name) =>
    !/^(iss|aud|exp|iat|nbf|jti|cnf|scope|dwk|ps|agent|act|account|lineage|mission(_s256)?|__proto__)$/.test(name),
  advice('the gateway sets this claim itself', 'Name a claim about the person, such as email'),
);

export const authoritySchema = z.strictObject({
  code_lifetime: duration.prefault('10m').describe('Of an enrolment code, and of a device request'),
  requests_per_minute: count.default(300).describe('Of one caller, at one endpoint'),
  review: z
    .strictObject({
      max_actions: count.default(1000).describe('In a mission that estimates none'),
      max_credential_uses_per_minute: count.default(120),
    })
    .prefault({}),
  access: z
    .strictObject({
      policy: text.optional().describe('Decides on each request for an auth token'),
      required_claims: z.array(claimName).max(32).default([]).describe('What a person server has to say of the person'),
    })
    .optional()
    .describe('Makes the gateway the audience of its own resource tokens'),
});

export type AuthorityConfig = z.output<typeof authoritySchema>;

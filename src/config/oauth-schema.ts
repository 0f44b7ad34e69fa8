import { z } from 'zod';
import { duration, origin, secureUrl, text } from './values.js';

export const introspectionSchema = z.strictObject({
  client_id: text,
  client_secret: text,
  endpoint: secureUrl.optional().describe("From the issuer's metadata when absent"),
  cache: duration.prefault('30s').describe('How long an answer is believed, and so how late a revocation is noticed'),
});

export const corsSchema = z.strictObject({
  origins: z.array(origin).describe('The origins whose pages may call this route, besides "resource"'),
});

export type IntrospectionConfig = z.output<typeof introspectionSchema>;

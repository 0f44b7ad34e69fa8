import { z } from 'zod';
import { advice } from './schema-errors.js';

const redactionRule = z
  .string()
  .regex(
    /^(?:[^.\s]+|(?:args|query|params|headers|claims)(?:\.[^.\s]+)+)$/,
    advice('this is neither a name nor a path', 'Write it like email, or args.card.holder'),
  );

export const evidenceSchema = z.strictObject({
  retention_days: z.int().min(1).max(36_500).optional().describe('Older events are pruned; none when absent'),
  arguments: z.enum(['redacted', 'none']).default('redacted').describe('How much of the arguments is kept'),
  redact: z.array(redactionRule).default([]).describe('Names and paths to redact, besides the usual names of secrets'),
});

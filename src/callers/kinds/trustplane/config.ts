import { z } from 'zod';
import { advice } from '../../../config/schema-errors.js';
import { duration, headerName, isSecureUrl, parseHttpUrl, text } from '../../../config/values.js';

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

export const trustplaneIssuerShape = {
  trust_material: trustMaterialSchema.optional().describe('A signed file with its TrustPlane keys'),
  trustplane: z
    .strictObject({ max_lifetime: duration.prefault('1h').describe('The most from "iat" to "exp" of a passport') })
    .prefault({}),
};

const signedHeader = headerName
  .refine(
    (name) => !/^x-trustplane-(?:proof|transcript-sha256)$/i.test(name),
    advice('this header is made from the transcript, so it cannot be in it', 'Remove it'),
  )
  .transform((name): string => name.toLowerCase());

export const trustplaneRouteSchema = z.strictObject({
  headers: z.array(signedHeader).max(64).optional().describe('The allow-list; any of the usual ones when absent'),
  query: z
    .enum(['any', 'normalized'])
    .default('any')
    .describe('normalized takes a query only as the transcript has it'),
});

export type TrustplaneRouteConfig = z.output<typeof trustplaneRouteSchema>;

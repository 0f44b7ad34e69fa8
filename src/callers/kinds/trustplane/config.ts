import { z } from 'zod';
import { ConfigKeys } from '../../../config/plugins.js';
import { advice, type ConfigProblem } from '../../../config/schema-errors.js';
import { duration, headerName } from '../../../config/values.js';
import type { JsonObject } from '../../../util/json.js';

export const issuerSchema = new ConfigKeys({
  trustplane: z
    .strictObject({ max_lifetime: duration.prefault('1h').describe('The most from "iat" to "exp" of a passport') })
    .prefault({}),
});

const signedHeader = headerName
  .refine(
    (name) => !/^x-trustplane-(?:proof|transcript-sha256)$/i.test(name),
    advice('this header is made from the transcript, so it cannot be in it', 'Remove it'),
  )
  .transform((name): string => name.toLowerCase());

const trustplaneRouteSchema = z.strictObject({
  headers: z.array(signedHeader).max(64).optional().describe('The allow-list; any of the usual ones when absent'),
  query: z
    .enum(['any', 'normalized'])
    .default('any')
    .describe('normalized takes a query only as the transcript has it'),
});

export const routeSchema = new ConfigKeys({
  trustplane: trustplaneRouteSchema.optional().describe('What a TrustPlane proof has to cover'),
});

export type TrustplaneRouteConfig = z.output<typeof trustplaneRouteSchema>;

export function* checkIssuer({ trust_material: material, accept }: JsonObject): Iterable<ConfigProblem> {
  // No other kind would be held to the limits that trust material sets on each key.
  if (material !== undefined && String(accept) !== 'trustplane') {
    const problem = 'its keys serve TrustPlane passports alone';
    yield { path: ['trust_material'], problem, remedy: 'Use "accept: [trustplane]"' };
  }
}

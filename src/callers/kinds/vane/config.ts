import { z } from 'zod';
import { ConfigKeys } from '../../../config/plugins.js';
import type { ConfigProblem } from '../../../config/schema-errors.js';
import { duration, headerName, nameList, secureUrl, text } from '../../../config/values.js';
import { isJsonObject, type JsonObject } from '../../../util/json.js';

const vaneOrgSchema = z.strictObject({
  name: text.describe('The "org" of its passports'),
  keys: nameList.optional().describe("Vane's ids or the RFC 7638 thumbprints of the keys that may sign for it"),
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

export const issuerSchema = new ConfigKeys({
  vane: z.strictObject({ orgs: z.array(vaneOrgSchema).min(1).describe('The only companies taken') }).optional(),
});

export const routeSchema = new ConfigKeys({
  vane: z
    .strictObject({
      recipient: text.optional().describe('What the "aud" among the Vane claims has to be'),
      nonce_header: headerName.optional().describe('The header that the "nonce" among them has to equal'),
    })
    .optional(),
});

export type VaneOrg = z.output<typeof vaneOrgSchema>;

export function* checkIssuer({ vane }: JsonObject): Iterable<ConfigProblem> {
  const orgs: unknown[] = isJsonObject(vane) && Array.isArray(vane.orgs) ? vane.orgs : [];
  for (const [index, org] of orgs.entries()) {
    if (orgs.length > 1 && isJsonObject(org) && org.keys === undefined) {
      const problem = "any other company's key could sign for this one";
      yield { path: ['vane', 'orgs', index], problem, remedy: 'Name its own under "keys"' };
    }
  }
}

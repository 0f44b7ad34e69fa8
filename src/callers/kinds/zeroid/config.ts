import { z } from 'zod';
import { ConfigKeys } from '../../../config/plugins.js';
import type { ConfigProblem } from '../../../config/schema-errors.js';
import { identifier, secureUrl, text } from '../../../config/values.js';
import { isJsonObject, type JsonObject } from '../../../util/json.js';

export const issuerSchema = new ConfigKeys({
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
});

/** Weakest first. */
export const TRUST_LEVELS = ['unverified', 'verified_third_party', 'first_party'] as const;

export const routeSchema = new ConfigKeys({
  zeroid: z
    .strictObject({ min_trust_level: z.enum(TRUST_LEVELS).optional(), max_depth: z.int().min(0).optional() })
    .optional(),
});

export function* checkIssuer({ zeroid, introspection }: JsonObject): Iterable<ConfigProblem> {
  if (!isJsonObject(zeroid) || zeroid.signals === undefined) return;
  const path = ['zeroid', 'signals'];
  if (introspection === undefined) {
    yield { path, problem: 'signals only have the issuer asked again', remedy: 'Add "introspection"' };
  }
  if (zeroid.account_id === undefined || zeroid.project_id === undefined) {
    yield { path, problem: "a stream is one project's", remedy: 'Add "account_id" and "project_id" beside it' };
  }
}

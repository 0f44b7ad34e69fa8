import { z } from 'zod';
import { refuse } from '../../model/refusal.js';
import { scenarioSchema } from '../../policy/case-schema.js';
import { isoTime } from '../../util/time.js';
import { type Endpoint, endpoint, json } from '../endpoint.js';
import { runTrial, trialResult } from '../playground/trial.js';

const MAX_POLICY_LENGTH = 256 * 1024;
const MAX_CASE_LENGTH = 64 * 1024;

function isCaseSmallEnough(value: unknown): boolean {
  try {
    return JSON.stringify(value).length <= MAX_CASE_LENGTH;
  } catch {
    return false;
  }
}

export const PLAYGROUND_ENDPOINTS: readonly Endpoint[] = [
  endpoint({
    method: 'POST',
    path: '/v1/playground',
    summary: 'Evaluate a policy against a sample action, changing nothing',
    role: 'readonly',
    checksRouteAccess: true,
    isReadOnly: true,
    body: z.strictObject({
      policy: z.string().max(MAX_POLICY_LENGTH).describe('YAML or JSON'),
      case: scenarioSchema.default({}).describe("As in a policy's test file, without name and expect"),
    }),
    returns: { description: 'The decision and how it came about, or the faults of the policy', schema: trialResult },
    async handle({ gateway, body }) {
      if (!isCaseSmallEnough(body.case))
        return refuse('admin.invalid', 'The case is larger than 64 KiB, or nested too deeply.');
      const result = await runTrial({ ...body, case: { time: isoTime(gateway.services.clock()), ...body.case } });
      return 'valid' in result ? json(200, result) : result;
    },
  }),
];

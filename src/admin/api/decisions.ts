import { z } from 'zod';
import { STEPS } from '../../store/decision-counts.js';
import { isoTime } from '../../util/time.js';
import { type Endpoint, endpoint, json, nameSchema, routeFilterFor } from '../endpoint.js';

const WINDOWS = {
  '1h': { step: 'minute', periods: 60 },
  '24h': { step: 'hour', periods: 24 },
  '7d': { step: 'hour', periods: 168 },
} as const;

const countShape = z.object({
  at: z.iso.datetime().describe('The start of the period'),
  allow: z.int(),
  warn: z.int(),
  held: z.int().describe('Held for approval'),
  deny: z.int().describe('Includes refusals that are only counted, not stored individually'),
});

export const DECISION_ENDPOINTS: readonly Endpoint[] = [
  endpoint({
    method: 'GET',
    path: '/v1/decisions/counts',
    summary: 'Count the decisions over time',
    role: 'readonly',
    checksRouteAccess: true,
    query: z.strictObject({
      window: z.enum(['1h', '24h', '7d']).default('1h').describe('By the minute for 1h, else by the hour'),
      route: nameSchema.optional(),
    }),
    returns: {
      description: 'Every period of the window, oldest first',
      schema: z.object({ step: z.enum(['minute', 'hour']), items: z.array(countShape) }),
    },
    async handle({ gateway: { services }, member, query: { window, route } }) {
      const { step, periods } = WINDOWS[window];
      const { ms } = STEPS[step];
      const first = (Math.floor(services.clock() / ms) - periods + 1) * ms;
      const items = Array.from({ length: periods }, (_, index) => ({
        at: isoTime(first + index * ms),
        allow: 0,
        warn: 0,
        held: 0,
        deny: 0,
      }));
      const routes = routeFilterFor(member, route);
      await services.counter.flush();
      for (const { at, outcome, count } of await services.durable.decisionCounts.read(step, first, routes)) {
        const item = items[(at - first) / ms];
        if (item) item[outcome] += count;
      }
      return json(200, { step, items });
    },
  }),
];

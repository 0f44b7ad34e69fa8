import { z } from 'zod';
import type { Gateway } from '../gateway/runtime/gateway.js';
import { type ACCOUNTABILITY_MODES, label } from './agents.js';
import { type StoredRecord, Table } from './table.js';

/** No passport is refreshed past this age, so every mission is eventually reviewed. */
export const MAX_MISSION_MS = 86_400_000;

const services = z.array(label).max(100);

const declared = z.strictObject({
  summary: z.string().min(1).max(500),
  services: services.optional().describe('The ids of the routes that it will use'),
  will_delegate: z.boolean().optional(),
  estimated_duration_seconds: z.int().min(1).max(86_400).optional(),
  estimated_actions: z.int().min(0).optional(),
  checkpoint_interval_seconds: z.int().min(60).max(3600).optional(),
});

export const intentSchema = z.preprocess((given) => (typeof given === 'string' ? { summary: given } : given), declared);

export const reportSchema = z.strictObject({
  services_used: services,
  actions_count: z.int().min(0),
  delegated_to: services.optional(),
  summary: z.string().max(1000).optional(),
});

export type Intent = z.output<typeof declared>;
export type Report = z.output<typeof reportSchema>;

export interface Flag {
  readonly type: string;
  readonly severity: 'warning' | 'critical';
  readonly message: string;
}

/** What the gateway itself observed of a mission. */
export interface Observed {
  readonly services: readonly string[];
  /**
   * `actions` counts the allowed requests of all the mission's passports, and `own_actions` those of the root agent.
   */
  readonly actions: number;
  readonly own_actions: number;
  readonly own_services: readonly string[];
  readonly delegated_to: readonly string[];
  readonly out_of_scope: number;
  readonly widenings: number;
  readonly busiest_minute: number;
}

/** `flagged` and `held` await an operator. `held` and `blocked` keep the mission's agent from getting new passports. */
export const MISSION_STATUSES = ['active', 'closed', 'flagged', 'held', 'approved', 'blocked'] as const;

/** One tree of passports. */
export interface Mission extends StoredRecord {
  readonly status: (typeof MISSION_STATUSES)[number];
  readonly agentId: string;
  readonly mode: (typeof ACCOUNTABILITY_MODES)[number];
  readonly intent: Intent | undefined;
  readonly checkpoints: { readonly count: number; readonly lastAt: number; readonly longestGapMs: number };
  readonly checkout?: Report & { readonly at: number };
  readonly review?: { readonly flags: readonly Flag[]; readonly observed: Observed };
  readonly decision?: { readonly member: string; readonly at: string; readonly comment: string | undefined };
}

export function missions(gateway: Gateway): Table<Mission> {
  return new Table(gateway, 'mission', ({ agentId }) => ({ owner: agentId }));
}

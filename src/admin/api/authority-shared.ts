import { z } from 'zod';
import { ACCOUNTABILITY_MODES } from '../../authority/agents.js';
import { intentSchema, MISSION_STATUSES, reportSchema } from '../../authority/missions.js';
import { refuse } from '../../model/refusal.js';
import { type Endpoint, offset, pageSize } from '../endpoint.js';

// The paging, guard and response schemas that the agent and mission endpoints share.

export const paging = z.strictObject({ limit: pageSize, offset });

const AUTHORITY_OFF = refuse('admin.not_found', 'The authority is off. Its config key is "authority: {}".');

export function onlyWithAuthority(endpoints: readonly Endpoint[]): Endpoint[] {
  return endpoints.map((served) => ({
    ...served,
    handle: (call) => (call.gateway.config.authority ? served.handle(call) : AUTHORITY_OFF),
  }));
}

const text = z.string();
const texts = z.array(text);
const time = z.iso.datetime();
const page = (item: z.ZodType): z.ZodType => z.object({ items: z.array(item) });

const agent = z.object({
  agent_id: text,
  status: z.enum(['registered', 'active', 'deactivated']),
  name: text,
  owner: text,
  scopes: texts,
  max_lifetime: z.number().describe('In seconds'),
  delegation_depth: z.int(),
  accountability: z.enum(ACCOUNTABILITY_MODES),
  person_server: text.optional(),
  key: text.optional().describe('The thumbprint of its durable key'),
  created_at: time,
});

const passport = z.object({
  jti: text,
  agent_id: text,
  mission_id: text,
  parent_jti: text.optional(),
  depth: z.int(),
  scopes: texts,
  constraints: z.array(z.looseObject({})),
  status: z.enum(['active', 'revoked', 'expired']),
  issued_at: time,
  expires_at: time,
});

const mission = z.object({
  mission_id: text,
  agent_id: text,
  status: z.enum(MISSION_STATUSES),
  accountability: z.enum(ACCOUNTABILITY_MODES),
  started_at: time,
  ends_at: time,
  intent: intentSchema.optional(),
  checkpoints: z.int(),
  report: reportSchema.optional(),
  flags: z.array(z.object({ type: text, severity: z.enum(['warning', 'critical']), message: text })).optional(),
  observed: z.looseObject({}).optional().describe('What the gateway itself observed'),
  decision: z.object({ member: text, at: time, comment: text.optional() }).optional(),
});

const conflict = 'The agent is deactivated, or someone else changed it first';

export const AUTHORITY_RETURNS = {
  agent: { description: 'The agent', schema: agent },
  changed: { description: 'The agent as it now is', schema: agent, conflict },
  agents: { description: 'One page of agents', schema: page(agent) },
  coded: {
    status: 201,
    description: 'The agent and its enrolment code, which is shown only once',
    schema: agent.extend({ enrolment_code: text, code_expires_at: time, resource: text }),
    conflict,
  },
  devices: {
    description: 'One page of requests',
    schema: page(z.object({ user_code: text, name: text, scopes: texts, key: text, expires_at: time })),
  },
  device: {
    description: 'The new agent, or the denial',
    schema: z.union([agent, z.object({ status: z.literal('denied') })]),
    conflict,
  },
  missions: { description: 'One page of missions', schema: page(mission) },
  tree: {
    description: 'The mission, and its passports from the oldest',
    schema: mission.extend({ passports: z.array(passport) }),
  },
  decided: {
    description: 'The mission is not awaiting a decision',
    schema: mission,
    conflict: 'It awaits no decision',
  },
  passports: { description: 'One page of passports', schema: page(passport) },
};

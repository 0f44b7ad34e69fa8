import type { Endpoint } from '../endpoint.js';
import { openApiEndpoint } from '../openapi.js';
import { AGENT_ENDPOINTS } from './agents.js';
import { APPROVAL_ENDPOINTS } from './approvals.js';
import { DECISION_ENDPOINTS } from './decisions.js';
import { EVIDENCE_ENDPOINTS } from './evidence.js';
import { MEMBER_ENDPOINTS } from './members.js';
import { MISSION_ENDPOINTS } from './missions.js';
import { PLAYGROUND_ENDPOINTS } from './playground.js';
import { REVOCATION_ENDPOINTS } from './revocations.js';
import { ROUTE_ENDPOINTS } from './routes.js';
import { TOOL_ENDPOINTS } from './tools.js';

const DESCRIBED: readonly Endpoint[] = [
  ...APPROVAL_ENDPOINTS,
  ...EVIDENCE_ENDPOINTS,
  ...DECISION_ENDPOINTS,
  ...REVOCATION_ENDPOINTS,
  ...TOOL_ENDPOINTS,
  ...ROUTE_ENDPOINTS,
  ...PLAYGROUND_ENDPOINTS,
  ...MEMBER_ENDPOINTS,
  ...AGENT_ENDPOINTS,
  ...MISSION_ENDPOINTS,
];

/** The whole admin API. The first endpoint whose path and method match is used. */
export const ENDPOINTS: readonly Endpoint[] = [...DESCRIBED, openApiEndpoint(DESCRIBED)];

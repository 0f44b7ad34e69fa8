import type { Endpoint } from '../endpoint.js';
import { APPROVAL_ENDPOINTS } from './approvals.js';
import { EVIDENCE_ENDPOINTS } from './evidence.js';
import { REVOCATION_ENDPOINTS } from './revocations.js';

/** The whole admin API. The first whose path and method match is used. */
export const ENDPOINTS: readonly Endpoint[] = [...APPROVAL_ENDPOINTS, ...EVIDENCE_ENDPOINTS, ...REVOCATION_ENDPOINTS];

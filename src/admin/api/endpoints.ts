import type { Endpoint } from '../endpoint.js';
import { REVOCATION_ENDPOINTS } from './revocations.js';

/** The whole admin API. The first whose path and method match is used. */
export const ENDPOINTS: readonly Endpoint[] = [...REVOCATION_ENDPOINTS];

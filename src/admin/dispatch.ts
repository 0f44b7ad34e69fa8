import type { z } from 'zod';
import { explainInvalid } from '../config/schema-errors.js';
import type { EvidenceEvent } from '../evidence/chain.js';
import type { Gateway } from '../gateway/runtime/gateway.js';
import { Refusal, refuse } from '../model/refusal.js';
import { type Request, splitTarget } from '../model/request.js';
import { PathTable, paramsOf, parseTemplate, type TemplatePart } from '../routing/path-table.js';
import { readPath } from '../routing/request-path.js';
import { parseJsonObject } from '../util/json.js';
import { ENDPOINTS } from './api/endpoints.js';
import { type AdminAnswer, type AdminUser, type Endpoint, ROLES } from './endpoint.js';

export const MAX_BODY_BYTES = 1024 * 1024;

const ENDPOINT_TABLE = new PathTable<{ readonly endpoint: Endpoint; readonly parts: TemplatePart[] }>();
for (const endpoint of ENDPOINTS) {
  const parts = parseTemplate(endpoint.path) as TemplatePart[];
  ENDPOINT_TABLE.add(parts, { endpoint, parts });
}

/** Finds the endpoint, checks the member's role, validates the input, and runs the handler. */
export async function dispatch(gateway: Gateway, member: AdminUser, request: Request): Promise<AdminAnswer | Refusal> {
  const target = splitTarget(request.target);
  const path = readPath(target.path);
  if (path instanceof Refusal) return path;
  const found = ENDPOINT_TABLE.first(path.segments, ({ endpoint }) => endpoint.method === request.method);
  if (!found) return refuse('route.no_match', 'The admin API has no such method and path.');
  const { endpoint, parts } = found;
  const { evidence } = gateway.services;
  const note = (event: EvidenceEvent): void => evidence.record({ ...event, member: member.name });
  const operation = `${endpoint.method} ${path.decoded}`;
  const isWrite = endpoint.method !== 'GET' && !endpoint.isReadOnly;
  const forbidden = checkAccess(endpoint, member);
  if (forbidden) {
    if (isWrite) note({ type: 'admin', operation, status: forbidden.status });
    return forbidden;
  }

  const query = validate(endpoint.query, Object.fromEntries(new URLSearchParams(target.query)));
  if (query instanceof Refusal) return query;
  const given = endpoint.body && (await readJsonBody(request));
  const body = given instanceof Refusal ? given : validate(endpoint.body, given);
  if (body instanceof Refusal) return body;
  if (isWrite && !endpoint.runsWithoutEvidence) {
    const unavailable = evidence.checkAvailable();
    if (unavailable) return unavailable;
  }

  const outcome = await endpoint.handle({ gateway, member, params: paramsOf(parts, path.segments), query, body, note });
  if (isWrite && (!endpoint.recordsOwnEvent || outcome.status === 403)) {
    note({ type: 'admin', operation, input: gateway.redaction.tree(given, 'input'), status: outcome.status });
  }
  // The change has been made, so a failed flush is not an error. The event is written once the database is back.
  if (isWrite) await evidence.flush();
  return outcome;
}

function checkAccess(endpoint: Endpoint, { role, routes }: AdminUser): Refusal | undefined {
  if (ROLES.indexOf(role) < ROLES.indexOf(endpoint.role)) {
    return refuse('admin.forbidden', `This takes the role ${endpoint.role}.`);
  }
  if (routes && !endpoint.checksRouteAccess) return refuse('admin.forbidden', 'This is not confined to your routes.');
  return undefined;
}

async function readJsonBody({ body }: Request): Promise<unknown> {
  const bytes = await body.read(MAX_BODY_BYTES);
  if (bytes instanceof Refusal) return bytes;
  if (!bytes?.length) return {};
  return parseJsonObject(bytes) ?? refuse('admin.invalid', 'The body is not a JSON object.');
}

function validate(schema: z.ZodType | undefined, value: unknown): unknown {
  if (!schema) return undefined;
  const { data, error } = schema.safeParse(value);
  return error ? refuse('admin.invalid', explainInvalid(error, schema, value)) : data;
}

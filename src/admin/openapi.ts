import { readFileSync } from 'node:fs';
import { z } from 'zod';
import type { JsonObject } from '../util/json.js';
import { type Endpoint, endpoint, json } from './endpoint.js';

const problem = z.looseObject({
  title: z.string(),
  status: z.int(),
  detail: z.string(),
  reason_code: z.string().describe('Stable, and repeated in the Countersign-Reason header'),
  request_id: z.string(),
});

/** The endpoint that describes the others, and itself. */
export function openApiEndpoint(others: readonly Endpoint[]): Endpoint {
  let document: object | undefined;
  const own: Endpoint = endpoint({
    method: 'GET',
    path: '/v1/openapi.json',
    summary: 'Describe this API',
    role: 'readonly',
    checksRouteAccess: true,
    returns: { description: 'An OpenAPI 3.1 document', schema: z.looseObject({ openapi: z.string() }) },
    handle() {
      document ??= describeApi([...others, own]);
      return json(200, document);
    },
  });
  return own;
}

function describeApi(endpoints: readonly Endpoint[]): object {
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  const schemas: Record<string, unknown> = {};
  // A recursive schema refers to its own `$defs`, which in OpenAPI have to be found from the document's root.
  const convert = (schema: z.ZodType, owner: string): JsonObject => {
    const text = JSON.stringify(z.toJSONSchema(schema, { io: 'input' }));
    const {
      $schema: _dialect,
      $defs = {},
      ...own
    } = JSON.parse(text.replaceAll('#/$defs/', `#/components/schemas/${owner}`));
    for (const [name, definition] of Object.entries($defs)) schemas[owner + name] = definition;
    return own;
  };
  schemas.Problem = convert(problem, 'Problem');
  const paths: Record<string, object> = {};
  for (const operation of endpoints) {
    paths[operation.path] = {
      ...paths[operation.path],
      [operation.method.toLowerCase()]: describeOperation(operation, convert),
    };
  }
  return {
    openapi: '3.1.0',
    info: { title: 'Countersign admin API', version },
    security: [{ key: [] }],
    paths,
    components: {
      schemas,
      securitySchemes: { key: { type: 'http', scheme: 'bearer', description: "The admin token, or a member's key" } },
    },
  };
}

function describeOperation(operation: Endpoint, convert: (schema: z.ZodType, owner: string) => JsonObject): object {
  const { method, path, summary, role, checksRouteAccess: mindsRoutes, query, body, returns } = operation;
  const words = path.slice('/v1'.length).match(/\w+/g) ?? [];
  const operationId = method.toLowerCase() + words.map((word) => word.replace(/^./, (a) => a.toUpperCase())).join('');
  const asJson = (schema: z.ZodType, part: string) => ({
    'application/json': { schema: convert(schema, operationId + part) },
  });
  const inPath = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
    name,
    in: 'path',
    required: true,
    schema: { type: 'string' },
  }));
  const { properties = {}, required = [] } = (query ? convert(query, `${operationId}Query`) : {}) as {
    properties?: Record<string, JsonObject>;
    required?: string[];
  };
  const inQuery = Object.entries(properties).map(([name, { description, ...schema }]) => ({
    name,
    in: 'query',
    description,
    schema,
    required: required.includes(name),
  }));
  const { status = 200, description, schema, mediaTypes = [] } = returns;
  const content = schema ? asJson(schema, 'Answer') : Object.fromEntries(mediaTypes.map((type) => [type, {}]));
  return {
    operationId,
    summary,
    description: `Takes the role ${role}.${mindsRoutes ? '' : ' Closed to a member who is confined to routes.'}`,
    tags: words.slice(0, 1),
    parameters: [...inPath, ...inQuery],
    requestBody: body && { required: true, content: asJson(body, 'Body') },
    responses: { [status]: { description, content }, ...describeRefusals(operation) },
  };
}

function describeRefusals({ path, role, checksRouteAccess: mindsRoutes, query, body, returns }: Endpoint): object {
  const refusals = {
    400: (query || body) && 'A parameter is wrong; "detail" says which',
    401: 'The key is missing, wrong or removed',
    403: (role !== 'readonly' || !mindsRoutes) && "The member's role or routes do not allow this",
    404: returns.notFound ?? (path.includes('{') && "No such resource exists on the member's routes"),
    409: returns.conflict,
    503: 'The database does not answer, or evidence cannot be written',
    default: 'Any other refusal',
  };
  const content = { 'application/problem+json': { schema: { $ref: '#/components/schemas/Problem' } } };
  return Object.fromEntries(
    Object.entries(refusals).flatMap(([status, description]) =>
      description ? [[status, { description, content }]] : [],
    ),
  );
}

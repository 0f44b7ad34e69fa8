import { Document, type Pair, visit } from 'yaml';
import { z } from 'zod';
import type { Route } from '../../gateway/runtime/gateway.js';
import { refuse } from '../../model/refusal.js';
import type { Policy } from '../../policy/policy.js';
import { type Endpoint, endpoint, json, offset, pageSize, routesOf } from '../endpoint.js';

const policyShape = z.object({ id: z.string(), hash: z.string(), rules: z.int().describe('The number of rules') });

const routeShape = z.object({
  id: z.string(),
  path: z.string(),
  methods: z.array(z.string()).optional(),
  accept: z.array(z.string()),
  scopes: z.array(z.string()),
  mode: z.string(),
  tool: z.string().optional().describe('Absent on an MCP route, where each call names its own'),
  risk_tier: z.string().optional(),
  mcp: z.boolean(),
  bundle: z.string().optional(),
  policies: z.array(policyShape).describe("The bundle's, then the route's own"),
});

function policiesOf({ bundle, policy }: Route): Policy[] {
  return [bundle?.current?.policy, policy].filter((one) => one !== undefined);
}

const describePolicy = ({ id, hash, rules }: Policy) => ({ id, hash, rules: rules.length });

/** Picks fields one by one, since `upstream` and `inject` may hold secrets. */
function describeRoute(route: Route): z.input<typeof routeShape> {
  const { id, path, methods, accept, scopes, mode, tool, risk_tier, mcp, bundle } = route.config;
  return {
    id,
    path,
    methods,
    accept,
    scopes,
    mode,
    risk_tier,
    bundle,
    tool: mcp ? undefined : (tool ?? id),
    mcp: mcp !== undefined,
    policies: policiesOf(route).map(describePolicy),
  };
}

export const ROUTE_ENDPOINTS: readonly Endpoint[] = [
  endpoint({
    method: 'GET',
    path: '/v1/routes',
    summary: 'List the routes with their policies',
    role: 'readonly',
    checksRouteAccess: true,
    query: z.strictObject({ limit: pageSize, offset }),
    returns: {
      description: 'The routes in force, in the order in which they match',
      schema: z.object({ items: z.array(routeShape), total: z.int() }),
    },
    handle({ gateway, member, query }) {
      const all = routesOf(gateway, member);
      return json(200, {
        items: all.slice(query.offset, query.offset + query.limit).map(describeRoute),
        total: all.length,
      });
    },
  }),
  endpoint({
    method: 'GET',
    path: '/v1/policies/{hash}',
    summary: 'Show a policy that is in force',
    role: 'readonly',
    checksRouteAccess: true,
    returns: {
      description: 'The policy, as YAML without its comments',
      schema: policyShape.extend({ text: z.string() }),
    },
    handle({ gateway, member, params }) {
      const policies = routesOf(gateway, member).flatMap(policiesOf);
      const policy = policies.find(({ hash }) => hash === params.get('hash'));
      if (!policy) return refuse('admin.not_found', 'No such policy is in force.');
      return json(200, { ...describePolicy(policy), text: policyText(policy) });
    },
  }),
];

/** A larger policy is returned as JSON, which is valid YAML, because writing YAML is slow. */
const MAX_YAML_BYTES = 64 * 1024;

/** The order in which people write a policy's keys. The canonical form sorts them alphabetically. */
const ORDER =
  'version id description rules default when decision reason limits path each operator value value_from'.split(' ');

/** The text of the policy in force, even if its file has changed since. Parsing this text gives the same hash. */
function policyText({ written }: Policy): string {
  const text = Buffer.from(written).toString();
  if (written.length > MAX_YAML_BYTES) return text;
  const rank = ({ key }: Pair): number => ORDER.indexOf(String(key));
  const document = new Document(JSON.parse(text), { sortMapEntries: (a, b) => rank(a) - rank(b) });
  visit(document, {
    Map(_key, map) {
      map.flow = map.has('operator');
    },
  });
  return document.toString({ lineWidth: 0 });
}

import type { JsonObject } from '../../model/json.js';
import { type Refusal, refuse } from '../../model/refusal.js';
import { jsonAnswer } from '../answers.js';
import type { Gateway } from '../gateway.js';
import type { Inquiry } from '../inquiry.js';
import type { Path } from '../path.js';
import type { Answered } from '../verdict.js';
import { authorize } from './authorize.js';
import { AUTHORIZE_PATH, JWKS_PATH, publishedKeys, REVOKE_PATH, resourceMetadata } from './metadata.js';
import { revoke } from './revoke.js';

interface Endpoint {
  readonly methods: readonly string[];
  readonly onlyCompatible?: boolean;
  answer(inquiry: Inquiry): Answered | Promise<Answered | Refusal>;
}

function document(build: (gateway: Gateway) => JsonObject): Endpoint {
  return {
    methods: ['GET', 'HEAD'],
    answer: ({ gateway }) => ({ type: 'answer', answer: jsonAnswer(build(gateway), 'public, max-age=300') }),
  };
}

const ENDPOINTS: ReadonlyMap<string, Endpoint> = new Map([
  ['/.well-known/aauth-resource.json', document(resourceMetadata)],
  ['/.well-known/aauth-resource', { ...document(resourceMetadata), onlyCompatible: true }],
  [JWKS_PATH, document(publishedKeys)],
  [AUTHORIZE_PATH, { methods: ['POST'], answer: authorize }],
  [REVOKE_PATH, { methods: ['POST'], answer: revoke }],
]);

function endpointAt({ decoded }: Path, { trust }: Gateway): Endpoint | undefined {
  const endpoint = ENDPOINTS.get(decoded);
  return endpoint?.onlyCompatible && trust.strict ? undefined : endpoint;
}

/** The gateway keeps its own documents and all of `/.countersign/`. Every other path is for the routes. */
export function isOwnPath(path: Path, gateway: Gateway): boolean {
  const [first] = path.segments;
  return first === '.countersign' || (first === '.well-known' && endpointAt(path, gateway) !== undefined);
}

export function answerOwnPath(inquiry: Inquiry, path: Path): Answered | Refusal | Promise<Answered | Refusal> {
  const endpoint = endpointAt(path, inquiry.gateway);
  if (!endpoint) return refuse('route.no_match', 'The gateway has no such endpoint.');
  if (endpoint.methods.includes(inquiry.request.method)) return endpoint.answer(inquiry);
  const allow = endpoint.methods.join(', ');
  return refuse('route.wrong_method', `This endpoint takes ${allow}.`, { headers: { Allow: allow } });
}

import type { JsonObject } from '../../model/json.js';
import { Refusal, refuse } from '../../model/refusal.js';
import { jsonAnswer } from '../answers.js';
import { APPROVALS_PATH } from '../approval-answers.js';
import { ANY_ORIGIN, answerPreflight } from '../cors.js';
import type { Gateway } from '../gateway.js';
import type { Inquiry } from '../inquiry.js';
import type { Path } from '../path.js';
import type { Answered } from '../verdict.js';
import { authorize } from './authorize.js';
import { AUTHORIZE_PATH, JWKS_PATH, publishedKeys, REVOKE_PATH, resourceMetadata } from './metadata.js';
import { isOauthMetadataPath, oauthMetadata } from './oauth-metadata.js';
import { poll, statusPage } from './pending.js';
import { revoke } from './revoke.js';

interface Endpoint {
  readonly methods: readonly string[];
  readonly onlyCompatible?: boolean;
  answer(inquiry: Inquiry, path: Path): Answered | Refusal | Promise<Answered | Refusal>;
}

/** A public document, which a page of any origin may read. */
function document(build: (gateway: Gateway, path: Path) => JsonObject | Refusal): Endpoint {
  return {
    methods: ['GET', 'HEAD', 'OPTIONS'],
    answer({ gateway, request }, path) {
      if (request.method === 'OPTIONS') return answerPreflight(request, ['GET', 'HEAD'], ANY_ORIGIN);
      const built = build(gateway, path);
      if (built instanceof Refusal) return built.with({ headers: ANY_ORIGIN });
      const answer = jsonAnswer(built, 'public, max-age=300');
      return { type: 'answer', answer: { ...answer, headers: { ...answer.headers, ...ANY_ORIGIN } } };
    },
  };
}

const OAUTH_METADATA = document(oauthMetadata);

const ENDPOINTS: ReadonlyMap<string, Endpoint> = new Map([
  ['/.well-known/aauth-resource.json', document(resourceMetadata)],
  ['/.well-known/aauth-resource', { ...document(resourceMetadata), onlyCompatible: true }],
  [JWKS_PATH, document(publishedKeys)],
  [AUTHORIZE_PATH, { methods: ['POST'], answer: authorize }],
  [REVOKE_PATH, { methods: ['POST'], answer: revoke }],
  [`${APPROVALS_PATH}/{id}`, { methods: ['GET', 'POST'], answer: poll }],
  [`${APPROVALS_PATH}/{id}/status`, { methods: ['GET'], answer: statusPage }],
]);

function endpointAt(path: Path, gateway: Gateway): Endpoint | undefined {
  if (isOauthMetadataPath(path, gateway)) return OAUTH_METADATA;
  const endpoint = ENDPOINTS.get(path.decoded.replace(/\/apr_[\da-f]{32}(?=\/|$)/, '/{id}'));
  return endpoint?.onlyCompatible && gateway.trust.strict ? undefined : endpoint;
}

/** The gateway keeps its own documents and all of `/.countersign/`. Every other path is for the routes. */
export function isOwnPath(path: Path, gateway: Gateway): boolean {
  const [first] = path.segments;
  return first === '.countersign' || (first === '.well-known' && endpointAt(path, gateway) !== undefined);
}

export function answerOwnPath(inquiry: Inquiry, path: Path): Answered | Refusal | Promise<Answered | Refusal> {
  const endpoint = endpointAt(path, inquiry.gateway);
  if (!endpoint) return refuse('route.no_match', 'The gateway has no such endpoint.');
  if (endpoint.methods.includes(inquiry.request.method)) return endpoint.answer(inquiry, path);
  const allow = endpoint.methods.join(', ');
  return refuse('route.wrong_method', `This endpoint takes ${allow}.`, { headers: { Allow: allow } });
}

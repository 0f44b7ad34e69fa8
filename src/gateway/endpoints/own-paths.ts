import { type Refusal, refuse } from '../../model/refusal.js';
import type { RequestPath } from '../../routing/request-path.js';
import type { RequestContext } from '../context.js';
import { APPROVALS_PATH } from '../responses/approvals.js';
import type { Gateway } from '../runtime/gateway.js';
import type { Answered } from '../verdict.js';
import { authorize } from './authorization.js';
import { document, type OwnEndpoint } from './endpoint.js';
import { AUTHORIZE_PATH, JWKS_PATH, publishedKeys, REVOKE_PATH, resourceMetadata } from './metadata.js';
import { isOauthMetadataPath, oauthMetadata } from './oauth-metadata.js';
import { poll, statusPage } from './pending.js';
import { revoke } from './revoke.js';

const OAUTH_METADATA = document(oauthMetadata);

const ENDPOINTS: ReadonlyMap<string, OwnEndpoint> = new Map([
  ['/.well-known/aauth-resource.json', document(resourceMetadata)],
  ['/.well-known/aauth-resource', { ...document(resourceMetadata), isOn: ({ trust }: Gateway) => !trust.strict }],
  [JWKS_PATH, document(publishedKeys)],
  [AUTHORIZE_PATH, { methods: ['POST'], answer: authorize }],
  [REVOKE_PATH, { methods: ['POST'], answer: revoke }],
  [`${APPROVALS_PATH}/{id}`, { methods: ['GET', 'POST'], answer: poll }],
  [`${APPROVALS_PATH}/{id}/status`, { methods: ['GET'], answer: statusPage }],
]);

function endpointAt(path: RequestPath, gateway: Gateway): OwnEndpoint | undefined {
  if (isOauthMetadataPath(path, gateway)) return OAUTH_METADATA;
  const name = path.decoded.replace(/\/[a-z]{3}_[\da-f]{32}(?=\/|$)/, '/{id}');
  const endpoint = ENDPOINTS.get(name) ?? gateway.services.extension?.endpoints.get(name);
  return endpoint?.isOn?.(gateway) === false ? undefined : endpoint;
}

/** The gateway keeps its own documents and all of `/.countersign/`. Every other path is for the routes. */
export function isOwnPath(path: RequestPath, gateway: Gateway): boolean {
  const [first] = path.segments;
  return first === '.countersign' || (first === '.well-known' && endpointAt(path, gateway) !== undefined);
}

export function answerOwnPath(
  context: RequestContext,
  path: RequestPath,
): Answered | Refusal | Promise<Answered | Refusal> {
  const endpoint = endpointAt(path, context.gateway);
  if (!endpoint) return refuse('route.no_match', 'The gateway has no such endpoint.');
  if (endpoint.methods.includes(context.request.method)) return endpoint.answer(context, path);
  const allow = endpoint.methods.join(', ');
  return refuse('route.wrong_method', `This endpoint takes ${allow}.`, { headers: { Allow: allow } });
}

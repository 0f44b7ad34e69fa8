import { type Refusal, refuse } from '../../model/refusal.js';
import type { RequestPath } from '../../routing/request-path.js';
import type { RequestContext } from '../context.js';
import { authorizationEndpoint } from '../endpoints/authorization.js';
import { documentEndpoint, type Extension, type OwnEndpoint } from '../endpoints/endpoint.js';
import { AUTHORIZE_PATH, JWKS_PATH, publishedKeys, REVOKE_PATH, resourceMetadata } from '../endpoints/metadata.js';
import { isOauthMetadataPath, oauthMetadata } from '../endpoints/oauth-metadata.js';
import { pollEndpoint, statusPage } from '../endpoints/pending.js';
import { revocationEndpoint } from '../endpoints/revoke.js';
import { APPROVALS_PATH } from '../responses/approvals.js';
import type { Gateway } from '../runtime/gateway.js';

const NEEDS_PROXY = refuse('route.no_match', "This path is the gateway's own, and only its proxy listener serves it.");

const OAUTH_METADATA = documentEndpoint(oauthMetadata);

const ENDPOINTS = new Map<string, OwnEndpoint>([
  ['/.well-known/aauth-resource.json', documentEndpoint(resourceMetadata)],
  ['/.well-known/aauth-resource', { ...documentEndpoint(resourceMetadata), isOn: ({ trust }) => !trust.strict }],
  [JWKS_PATH, documentEndpoint(publishedKeys)],
  [AUTHORIZE_PATH, authorizationEndpoint],
  [REVOKE_PATH, revocationEndpoint],
  [`${APPROVALS_PATH}/{id}`, pollEndpoint],
  [`${APPROVALS_PATH}/{id}/status`, statusPage],
]);

/** The gateway keeps its own documents and all of `/.countersign/`. Any other path is for the routes: undefined. */
export function matchEndpoint(
  { gateway, request, path, entryPoint }: RequestContext,
  extension: Extension | undefined,
): OwnEndpoint | Refusal | undefined {
  const [first] = path.segments;
  if (first !== '.countersign' && first !== '.well-known') return undefined;
  const endpoint = endpointAt(path, gateway, extension);
  if (!endpoint && first === '.well-known') return undefined;

  if (entryPoint === 'forward-auth') return NEEDS_PROXY;
  if (!endpoint) return refuse('route.no_match', 'The gateway has no such endpoint.');
  if (endpoint.methods.includes(request.method)) return endpoint;
  const allowed = endpoint.methods.join(', ');
  return refuse('route.wrong_method', `This endpoint takes ${allowed}.`, { headers: { Allow: allowed } });
}

function endpointAt(path: RequestPath, gateway: Gateway, extension: Extension | undefined): OwnEndpoint | undefined {
  if (isOauthMetadataPath(path, gateway)) return OAUTH_METADATA;
  const template = path.decoded.replace(/\/[a-z]{3}_[\da-f]{32}(?=\/|$)/, '/{id}');
  const endpoint = ENDPOINTS.get(template) ?? extension?.endpoints.get(template);
  return endpoint?.isOn?.(gateway) === false ? undefined : endpoint;
}

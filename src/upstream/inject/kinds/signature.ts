import type { InjectConfig } from '../../../config/inject-schema.js';
import { signRequest } from '../../../httpsig/sign.js';
import { Refusal, refuse } from '../../../model/refusal.js';
import { HeaderFields } from '../../../util/header-fields.js';
import type { InjectorPlugin } from '../injector.js';

/** What we tell the upstream of the caller. Signing it lets the upstream believe it. */
const IDENTITY = ['kind', 'subject', 'issuer', 'key', 'scope', 'request-id'].map((name) => `countersign-${name}`);

/** Signs the upstream request with our key (RFC 9421), as a `signer` whose keys are found by our metadata. */
export const signature: InjectorPlugin<Extract<InjectConfig, { signature: object }>> = {
  headers: () => ['Signature', 'Signature-Input', 'Signature-Key'],
  create(config, route, deps) {
    const ownHost = route.preserve_host || route.upstream === undefined;
    const origin = config.signature.resource ?? new URL((!ownHost && route.upstream) || deps.resource).origin;
    return ({ method, path, query, headers, body }) => {
      const key = deps.signingKey();
      const target = query === undefined ? path : `${path}?${query}`;
      const signed = signRequest(
        { method, origin, target, headers: new HeaderFields(headers) },
        {
          key,
          body,
          now: deps.clock(),
          cover: IDENTITY,
          signatureKey: { scheme: 'jwks_uri', params: { id: deps.resource, dwk: 'aauth-resource.json', kid: key.kid } },
        },
      );
      if (signed instanceof Refusal) return refuse('request.invalid', `It cannot be signed. ${signed.detail}`);
      headers.push(...signed);
      return undefined;
    };
  },
};

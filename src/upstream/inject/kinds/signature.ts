import { z } from 'zod';
import { injectEntry } from '../../../config/inject-schema.js';
import { origin } from '../../../config/values.js';
import { signRequest } from '../../../httpsig/sign.js';
import { Refusal, refuse } from '../../../model/refusal.js';
import { HeaderFields } from '../../../util/header-fields.js';
import type { Injector, InjectorPlugin } from '../injector.js';

/** The headers that identify the caller to the upstream. Signing them lets the upstream trust them. */
const IDENTITY = ['kind', 'subject', 'issuer', 'key', 'scope', 'request-id'].map((name) => `countersign-${name}`);

const schema = injectEntry({
  signature: z.strictObject({
    resource: origin.optional().describe("The origin to sign for, where it is not the upstream's"),
  }),
});

/** Signs the upstream request with our key (RFC 9421), as a `signer` whose keys are found by our metadata. */
export const signature: InjectorPlugin<z.output<typeof schema>> = {
  name: 'signature',
  schema,
  needsProxy: true,
  signsRequest: true,
  isSecret: () => false,
  headers: () => ['Signature', 'Signature-Input', 'Signature-Key'],
  create(config, route, deps) {
    const addressedUrl = route.preserve_host ? deps.resource : (route.upstream ?? deps.resource);
    const signedOrigin = config.signature.resource ?? new URL(addressedUrl).origin;
    const inject: Injector['inject'] = ({ method, path, query, headers, body }) => {
      const key = deps.signingKey();
      const target = query === undefined ? path : `${path}?${query}`;
      const signed = signRequest(
        { method, origin: signedOrigin, target, headers: new HeaderFields(headers) },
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
    return { inject };
  },
};
